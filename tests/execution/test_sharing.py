"""Work that is shared or kept to save time, which must change no result."""

import os
import sys
import time
from pathlib import Path

import pytest
from helpers import plug_in, run

from opp_bench.execution.workers import sharing
from opp_bench.execution.workers.pool import kept_workers
from opp_bench.kernels.threads import thread_limit
from opp_bench.report.pictures import make_report
from opp_bench.support import own_process
from opp_bench.support.recent import Recent

forks = pytest.mark.skipif(sys.platform != "linux" or not hasattr(os, "fork"), reason="needs fork")


def test_recent_values_stay_within_their_budget():
    recent, made = Recent(5, lambda text: len(text) or None), []

    def get(text, is_lasting):
        return recent.get(text, lambda: made.append(text) or text, is_lasting)

    for text in ("aa", "bb", "aa", "cc", "aa", "bb"):
        assert get(text, True) == text
    for text in ("x", "x", "y", "x", "", "", "bb"):
        get(text, False)
    assert made == ["aa", "bb", "cc", "bb", "x", "y", "x", "", ""]


@forks
def test_tasks_are_shared_only_in_our_own_process_and_survive_a_helper():
    parent = os.getpid()

    def slow():
        time.sleep(0.05)
        return os.getpid()

    def fatal():
        return slow() if os.getpid() == parent else os._exit(1)

    with thread_limit(2):
        with sharing.shared([slow] * 2) as results:
            assert set(results()) == {parent}
        with own_process.claimed():
            with sharing.shared([slow] * 8) as results:
                assert len(set(results())) == 2
            with sharing.shared([fatal] * 4) as results:
                assert results() == [parent] * 4
            with pytest.raises(ZeroDivisionError), sharing.shared([lambda: 1 / 0] * 2) as results:
                results()


@forks
@pytest.mark.slow
def test_two_processes_write_the_same_report_as_one(images):
    result, written = run(images, ["chroma-blur"], limit=1, out="out"), []
    for jobs in (1, 2):
        with own_process.claimed():
            make_report(result, jobs=jobs, quiet=True)
        files = [Path("out/report.html"), *Path("out/figures").glob("*.png")]
        written.append({path: path.read_bytes() for path in files})
        for path in files:
            path.unlink()
    assert written[0] == written[1] and len(written[0]) > 2


@pytest.mark.slow
def test_a_worker_is_passed_on_unless_its_variables_are_out_of_date(images, monkeypatch):
    plug_in("mine", "import os; return ob.Solution(g, os.getppid(), True)")

    def worker():
        trials = run(images, ["mine"], limit=1, jobs=1, force=True).trials
        return trials.iterations.max()

    with kept_workers(start_one=True):
        first = worker()
        assert first != os.getpid() and worker() == first
        monkeypatch.setenv("SOME_SETTING", "1")
        assert (second := worker()) != first
    assert worker() != second
