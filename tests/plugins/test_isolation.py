"""Nothing that one plug-in or one trial does reaches another."""

import functools
import os
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import cli, gains, plug_in, run, scores, wait_for, write

import opp_bench as ob

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
CLONED = "import sys\nsys.path.insert(0, os.path.abspath('{}'))\n"


@pytest.mark.slow
@pytest.mark.parametrize("module", ["utils", "models.net", "joblib"])
@pytest.mark.parametrize("lazy", [False, True])
def test_two_cloned_repositories_keep_their_own_modules(black, module, lazy):
    """We have imported a library named joblib ourselves."""
    for name, value in (("first", 0.25), ("second", 0.75)):
        write(f"{name}/{module.replace('.', '/')}.py", f"W = {value}")
        imports = f"from {module} import W\n"
        head = CLONED.format(name) + imports * (not lazy)
        plug_in(name, f"{imports * lazy}return g * 0 + W", head=head)
    plug_in("both", "return sum(ob.restore(g, name, 5) for name in ('first', 'second')) / 2")
    result = run(black, ["first", "second", "both"])
    for name, value in (("first", 0.25), ("second", 0.75), ("both", 0.5)):
        assert gains(result, name) == [value]
        assert ob.restore(np.ones((4, 4)), name, 5).max() == value


def test_what_a_file_changes_at_import_stays_with_it(black):
    Path("elsewhere").mkdir()
    head = "os.environ['GAIN'] = '0.75'\nos.chdir('elsewhere')"
    value = "g * 0 + float(os.getenv('GAIN', 0.25)) / (1 + os.path.exists('black'))"
    plug_in("a", f"return {value}", head=head)
    plug_in("b", f"return {value}")
    result = run(black, ["a", "b"])
    assert (gains(result, "a"), gains(result, "b")) == ([0.75], [0.125])
    assert [ob.restore(np.ones((4, 4)), name, 5).max() for name in "ab"] == [0.75, 0.125]


LEAKS = {
    "a module's generator": ("RNG = np.random.default_rng(0)", "v = RNG.random()"),
    "a generator seeded by no one": ("W = np.random.rand()", "v = W + np.random.rand() / 100"),
    "a global": ("calls = []", "calls.append(k)\nv = len(calls) / 10"),
    "a helper imported in the call": ("", "import _count\n_count.n += 1\nv = _count.n / 10"),
    "a library": ("", "np.pi += 1\nv = np.pi / 10"),
    "a variable": ("", "os.environ['N'] = os.getenv('N', '') + 'x'\nv = len(os.environ['N']) / 10"),
    "an open file": ("file = open('numbers.txt', 'rb', 0)", "v = int(file.read(1)) / 10"),
    "an array": ("W = np.zeros(1)", "W[0] += 0.1\nv = W[0]"),
    "a sparse matrix": (
        "import scipy.sparse\nS = scipy.sparse.csr_array(np.eye(1) / 10)",
        "S.data += 0.1\nv = S[0, 0]",
    ),
    "a class": ("class C:\n    n = 0", "C.n += 1\nv = C.n / 10"),
    "a generator function": ("G = (n / 10 for n in range(1, 9))", "v = next(G)"),
    "a cache": (
        "import functools\n@functools.cache\ndef calls():\n    return []",
        "calls().append(k)\nv = len(calls()) / 10",
    ),
    "a cache that the import has filled": (
        "import functools\n@functools.lru_cache(2)\ndef calls():\n    return []\ncalls()",
        "calls().append(k)\nv = len(calls()) / 10",
    ),
    "the current folder": ("", "v = 0.25 + os.path.exists('black') / 2\nos.chdir('..')"),
    "a variable that a late import sets": ("", "import _sets\nv = float(os.environ['SET'])"),
    "native code": ("import ctypes", "v = ctypes.CDLL(None).rand() % 97 / 100"),
    "a host with a thread": (
        "import threading\ncalls = []\n"
        "threading.Thread(target=time.sleep, args=[99], daemon=True).start()",
        "assert threading.active_count() > 1\ncalls.append(k)\nv = len(calls) / 10",
    ),
}


@pytest.mark.filterwarnings("ignore:A trial of mine changed")
@pytest.mark.parametrize("case", LEAKS)
def test_every_trial_starts_from_the_same_state(black, case):
    if case == "native code" and os.name != "posix":
        pytest.skip("calls the C library")
    head, body = LEAKS[case]
    write("methods/_count.py", "n = 0")
    write("methods/_sets.py", "import os\nos.environ['SET'] = '0.5'")
    write("numbers.txt", "123456789")
    plug_in("mine", f"{body}\nreturn g * 0 + v % 1", {"k": [1, 2, 3]}, head=head)
    found = gains(run(black, ["mine"]), "mine") + gains(run(black, ["mine"], set={"k": 4}), "mine")
    assert found == [found[0]] * 4


@pytest.mark.filterwarnings("ignore:A trial of mine changed")
def test_machine_code_is_compiled_once_but_never_with_another_trials_values(black):
    head = "import numba\nW = 0\n@numba.njit\ndef kernel():\n    return W"
    body = "global W\nW = k // 10 / 4\nv = kernel()\n"
    body += (
        "open('compiled.txt', 'a').write('x' * len(kernel.stats.cache_misses))\nreturn g * 0 + v"
    )
    plug_in("mine", body, {"k": [10, 11, 30, 31]}, head=head)
    assert gains(run(black, ["mine"]), "mine") == [0.25, 0.25, 0.75, 0.75]
    assert Path("compiled.txt").read_text() == "xx"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "damage"),
    [
        ('mask = "text"', "problem.operator.missing[:] = False"),
        ('kernel = "motion:5,0"', "problem.operator.kernel *= 0.5"),
        ("", "object.__setattr__(problem, 'sigma', 200)"),
    ],
)
def test_a_changed_problem_reaches_no_other_method(images, task, damage, monkeypatch):
    ob.write_image(images / "a.png", np.tile(ob.read_image(images / "a.png"), (3, 3, 1)))
    plug_in("vandal", f"{damage}\nreturn g")
    options = {"experiment": write("e.toml", f"sigma = 5\n{task}"), "limit": 1}
    options["set"] = {"opp11.mu": 30, "beta": 2, "max_iterations": 20}
    options["seeds"] = range(12)  # with fewer, each method would get a batch of its own
    after = scores(run(images, ["vandal", "opp11"], **options))
    assert set(after.status) == {"ok"}
    monkeypatch.setenv("OPP_BENCH_HOME", str(Path("other").resolve()))
    alone = scores(run(images, ["opp11"], **options))
    assert list(after.psnr[after.method != "vandal"]) == list(alone.psnr)


@pytest.mark.parametrize(
    ("task", "damage"),
    [("inpaint", "missing[:] = False"), ("deblur", "kernel *= 0.5"), ("deblur", "norm = 9")],
)
def test_check_finds_a_changed_operator(task, damage):
    plug_in("vandal", f"if problem.task == {task!r}:\n    problem.operator.{damage}\nreturn g")
    result = cli("check", "vandal")
    assert result.code == 1
    assert "FAIL  input untouched: it changed problem.operator" in result.out


def test_restore_leaves_the_callers_mask_alone():
    plug_in("vandal", "problem.operator.missing[:] = False\nreturn g")
    mask = ob.Mask(np.eye(4))
    ob.restore(np.ones((4, 4)), "vandal", 5, mask=mask)
    assert mask.missing.sum() == 4


@posix
@pytest.mark.parametrize("victim", ["getpid", "getppid", "getpgrp"])
def test_a_killed_process_with_children_of_its_own_fails_one_trial(black, victim):
    body = f"""
    pool = ProcessPoolExecutor(2)
    open("children.txt", "a").write(f"{{pool.submit(os.getpid).result()}} ")
    if k == 1:
        os.kill(os.{victim}(), 9)
        time.sleep(600)
    return g
    """
    plug_in("pooled", body, {"k": [0, 1, 2]}, head="from concurrent.futures import *")
    statuses = list(run(black, ["pooled"]).trials.status)
    assert [status[:7] for status in statuses] == ["ok", "ok", "crashed", "ok"]
    children = [int(pid) for pid in Path("children.txt").read_text().split()]

    def have_ended():
        found = (each.info for each in psutil.process_iter(["pid", "status"]))
        return {each["status"] for each in found if each["pid"] in children} <= {
            psutil.STATUS_ZOMBIE
        }

    wait_for(have_ended, 10)  # a killed process takes a moment to end


def test_partials_and_factory_results_are_methods(black):
    helper = """
    import dataclasses, opp_bench as ob
    def flat(problem, value: float, k: "int" = 0):
        "One value."
        return problem.observed * 0 + value
    def make(value):
        return lambda problem: flat(problem, value)
    def declare(name, value):
        ob.method(name)(make(value))
    @dataclasses.dataclass  # which makes it unhashable
    class Flat:
        def __call__(self, problem):
            return flat(problem, 0.4)
    """
    write("methods/_helper.py", helper)
    methods = """
    import functools, opp_bench as ob, _helper
    ob.method("partial", {"k": [1]})(functools.partial(_helper.flat, value=0.1))
    ob.method("made")(_helper.make(0.2))
    _helper.declare("declared", 0.3)
    ob.method("object")(_helper.Flat())
    """
    write("methods/several.py", methods)
    ob.method("live")(functools.partial(lambda problem, v: problem.observed * 0 + v, v=0.5))
    names = ["partial", "made", "declared", "object", "live"]
    result = run(black, names)
    assert [gains(result, name) for name in names] == [[0.1], [0.2], [0.3], [0.4], [0.5]]
    assert "One value." in cli("list").out
