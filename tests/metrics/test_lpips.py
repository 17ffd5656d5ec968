"""The path to the package `lpips`. A seeded AlexNet stands in for the trained one."""

import hashlib
import os
import sys
import threading
import warnings
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, plug_in, run, script, write
from pairs import pair

import opp_bench as ob
from opp_bench.metrics import lpips as ours
from opp_bench.support.declarations import in_package

pytestmark = pytest.mark.slow


def forget():
    ours._network.cache_clear()
    vars(in_package["metric=lpips"]).pop("_is_set_up", None)


@pytest.fixture(autouse=True)
def cached(tmp_path, monkeypatch):
    """The place of AlexNet in an empty cache of PyTorch's."""
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    forget()
    yield tmp_path / "torch" / "hub" / "checkpoints" / ours._FILE
    forget()


@pytest.fixture(scope="module")
def stand_in(tmp_path_factory):
    """A file in the form of torchvision's AlexNet. Its unused classifier takes no space."""
    pytest.importorskip("lpips", reason="needs the extra `learned`")
    import torch
    from torchvision.models import alexnet

    with torch.device("meta"):
        shapes = {name: each.shape for name, each in alexnet().state_dict().items()}
    draw = partial(torch.randn, generator=torch.Generator().manual_seed(0))
    weights = {
        name: 0.05 * draw(shape) if name.startswith("features") else torch.zeros(1).expand(shape)
        for name, shape in shapes.items()
    }
    torch.save(weights, path := tmp_path_factory.mktemp("served") / ours._FILE)
    return path


@pytest.fixture
def address(stand_in, monkeypatch):
    """Serve the stand-in from this machine, in place of PyTorch's server."""
    handler = partial(SimpleHTTPRequestHandler, directory=stand_in.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(ours, "_ADDRESS", f"http://127.0.0.1:{server.server_port}/{ours._FILE}")
        yield ours._ADDRESS
        server.shutdown()


@pytest.fixture
def trusted(stand_in, address, monkeypatch):
    monkeypatch.setattr(ours, "_SHA256", hashlib.sha256(stand_in.read_bytes()).hexdigest())


def test_the_pinned_file_is_the_one_that_torchvision_loads(stand_in):
    from torchvision.models import AlexNet_Weights

    assert AlexNet_Weights.IMAGENET1K_V1.url == ours._ADDRESS
    assert ours._ADDRESS.endswith(f"-{ours._SHA256[:8]}.pth")


def test_it_is_the_packages_value_on_images_from_minus_1_to_1(trusted):
    import lpips
    import torch

    state = torch.get_rng_state()
    cases = [pair(31, 31, 25), pair(45, 70, "swapped"), pair(40, 33, "grey")]
    found = [ob.score(*images, scores="lpips")["lpips"] for images in cases]
    assert torch.equal(state, torch.get_rng_state())
    with warnings.catch_warnings(action="ignore"):
        network = lpips.LPIPS(net="alex")
    expected = [network(*(lpips.im2tensor(255 * u) for u in images)).item() for images in cases]
    assert found == pytest.approx(expected, rel=1e-4) and min(found) > 1e-3
    assert ob.score(*[np.zeros((31, 40))] * 2, scores="lpips") == {"lpips": 0}
    assert cli("check", "lpips").code == 0


def test_a_worker_loads_it_once_and_off_the_clock(trusted, tmp_path, monkeypatch):
    patch = f"""
        import time
        from opp_bench.metrics import lpips
        lpips._SHA256, lpips._ADDRESS = {ours._SHA256!r}, {ours._ADDRESS!r}
        def provide(path, provide=lpips._provide_alexnet):
            with open({str(tmp_path / "loads")!r}, "a") as log:
                log.write(".")
            time.sleep(1.1)
            provide(path)
        lpips._provide_alexnet = provide
    """
    write(tmp_path / "site-packages" / "sitecustomize.py", patch)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site-packages"), prepend=os.pathsep)
    Path("images").mkdir()
    np.save("images/a.npy", clean := pair(40, 44, 0)[0])
    plug_in("dim", "return k * problem.observed", {"k": [0.5, 0.8]})
    trials = run("images", ["dim"], sigmas=[0], scores="lpips", timeout=1).trials
    expected = [ob.score(clean, k * clean, scores="lpips")["lpips"] for k in (0.5, 0.8)]
    assert list(trials[trials.method == "dim"].lpips) == pytest.approx(expected, abs=2e-6)
    assert (tmp_path / "loads").read_text() == "." and trials.seconds.max() < 0.5


def refusal(images):
    """Return the message with which a run stops, after checking that it has solved nothing."""
    plug_in("spy", "open('solved', 'w')\nreturn problem.observed", {})
    done = cli("run", "--dataset", images, "--methods", "spy", "--scores", "psnr,lpips")
    assert done.code and not Path("solved").exists() and not Path("results").exists()
    return " ".join(done.err.split())


def test_without_the_package_a_run_says_what_to_install(images, monkeypatch):
    monkeypatch.setitem(sys.modules, "lpips", None)
    assert "Run: pip install" in refusal(images)


def test_a_failed_download_says_where_to_put_the_file(images, address, cached, monkeypatch):
    monkeypatch.setattr(ours, "_ADDRESS", address + ".absent")
    message = refusal(images)
    assert "HTTP 404" in message and f"save it as {cached}" in message


def test_other_weights_never_give_a_number(images, address, stand_in, cached):
    assert "wrong checksum" in refusal(images) and not any(cached.parent.iterdir())
    cached.write_bytes(stand_in.read_bytes())
    with pytest.raises(ob.InputError, match="checksum is not that of torchvision's AlexNet"):
        ob.score(*pair(40, 40, 5), scores="lpips")


def test_only_lpips_imports_pytorch():
    code = """
        import contextlib, sys, numpy as np, opp_bench as ob
        from opp_bench.cli import main
        for sys.argv[1:] in (["--help"], ["list"]):
            with contextlib.suppress(SystemExit):
                main()
        ob.score(np.eye(30), np.eye(30), scores="fsimc,scielab")
        print({"torch", "lpips"} & set(sys.modules))
    """
    printed = script(code)
    assert "lpips" in printed and printed.endswith("set()")
