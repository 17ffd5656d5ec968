import hashlib
import importlib
import json
import re
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import cli, picture, run, script, write
from scipy.ndimage import uniform_filter

import opp_bench as ob
from opp_bench.support.installing import pip_command


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="needs the extra `learned`")


def test_without_the_extra_the_networks_say_how_to_get_it(images, monkeypatch):
    monkeypatch.setattr("opp_bench.plugins.method.find_spec", lambda name: None)
    command = run(images, ["drunet", "chroma-blur"]).manifest["skipped"]["drunet"].split("run: ")[1]
    source = re.fullmatch(r'pip install (?:-e )?"(.*)\[learned\]"', command)[1]
    assert Path(source).is_absolute() and Path(source).exists()
    assert "".join(cli("list").out.split()).count("".join(command.split())) == 5


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            {"url": "https://example.org/o.git", "vcs_info": {"vcs": "git", "commit_id": "abc"}},
            '"opp-bench[learned] @ git+https://example.org/o.git@abc"',
        ),
        ({"url": "file:///a/wheel/that/is/gone.whl", "archive_info": {}}, '"deepinv>=0.4"'),
        ({}, '"torch>=2.4"'),
    ],
)
def test_no_install_command_asks_pypi_for_our_name(source, expected, monkeypatch):
    installed = SimpleNamespace(
        read_text=lambda _: json.dumps(source), requires=metadata.requires("opp-bench")
    )
    monkeypatch.setattr(metadata, "distribution", lambda _: installed)
    command = pip_command(["opp-bench[learned]"])
    assert expected in command and '"opp-bench[learned]"' not in command


def test_the_core_imports_no_torch():
    code = "import sys, opp_bench as ob\nob.restore([[0.5]], 'chroma-blur', 5)\n"
    assert script(code + "print('torch' in sys.modules)") == "False"


def test_a_score_on_the_training_set_is_marked(images):
    ob.method("seen", trained_on=[images])(lambda problem: problem.observed)
    ob.method("unseen", trained_on=["cbsd68", "private"])(lambda problem: problem.observed)
    result = ob.load(run(images, ["seen", "unseen"]).folder)
    assert [result.label(name) for name in ("seen", "unseen")] == ["seen†", "unseen"]
    assert "seen was trained on 3 of these 3 images" in result.table()


def test_layout_padding_and_tiles(torch):
    image, Network = picture(21, 30), ob.solvers.networks.Network

    class Probe(torch.nn.Module):
        def forward(self, x):
            assert not (
                self.training or torch.is_grad_enabled() or x.shape[2] % 4 or x.shape[3] % 4
            )
            return torch.stack([x[:, 0], x[:, 1] * 0, x[:, 3] - 1], dim=1)

    options = {"sigma": "channel", "channels": "bgr", "data_range": (-1, 1), "multiple": 4}
    expected = np.dstack([np.full((21, 30), 0.1), np.full((21, 30), 0.5), image[..., 2]])
    np.testing.assert_allclose(Network(Probe, **options)(image, 0.1), expected, atol=1e-6)
    box = torch.nn.AvgPool2d(5, 1, 2)
    expected = uniform_filter(image, (5, 5, 0), mode="constant")
    np.testing.assert_allclose(Network(box, tile=8, overlap=2)(image), expected, atol=1e-6)
    assert np.abs(Network(box, tile=8, overlap=1)(image) - expected).max() > 0.01


@pytest.mark.slow
def test_a_module_runs_on_two_workers_and_its_loading_is_not_timed(torch, images):
    write(
        "methods/net.py",
        """
        import time, torch, opp_bench as ob
        from scipy.ndimage import uniform_filter

        def load():
            time.sleep(2)
            return torch.nn.AvgPool2d(3, 1, 1)

        ob.network("net", load)
        ob.method("box")(lambda p: uniform_filter(p.observed, (3, 3, 0), mode="constant"))
        """,
    )
    by_method = dict(
        list(run(images, ["net", "box"], jobs=2, timeout=1.9).trials.groupby("method"))
    )
    assert set(by_method["net"].status) == {"ok"}
    np.testing.assert_allclose(by_method["net"].psnr, by_method["box"].psnr, atol=1e-4)


@pytest.mark.slow
def test_the_pretrained_architectures_with_small_checkpoints(torch, black, monkeypatch):
    models = pytest.importorskip("deepinv.models", reason="needs the extra `learned`")
    torch.manual_seed(0)
    image = picture(40, 48)
    batch = torch.tensor(image).permute(2, 0, 1)[None].float()
    small = {
        "drunet": models.DRUNet(nc=(4, 6, 8, 10), nb=2, pretrained=None),
        "dncnn": models.DnCNN(depth=4, nf=6, pretrained=None),
    }
    for name, module in small.items():
        torch.save(module.state_dict(), file := Path(f"{name}.pth"))
        pin = {"weights": str(file), "sha256": hashlib.sha256(file.read_bytes()).hexdigest()}
        gain = 0.1 if name == "dncnn" else 1
        expected = module.eval()(0.5 + gain * (batch - 0.5), 20 / 255)[0].permute(1, 2, 0)
        expected = np.clip(0.5 + (expected.detach().numpy() - 0.5) / gain, 0, 1)
        np.testing.assert_allclose(
            ob.restore(image, name, 20, **pin).clip(0, 1), expected, atol=1e-4
        )
        with pytest.raises(ob.InputError, match="pinned"):
            ob.restore(image, name, 20, weights=str(file))
    trial = run(black, ["dncnn"], set=pin).trials.iloc[-1]
    assert (trial.status, json.loads(trial.params)["sha256"]) == ("ok", pin["sha256"])

    asked = []

    def download(*place, **_):
        asked.append(place)
        return {2: "drunet.pth"}[len(asked)]

    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    pretrained = importlib.import_module("opp_bench.solvers.networks.pretrained")
    monkeypatch.setattr(pretrained, "_next_try", next_try := {})
    for _ in range(2):
        with pytest.raises(ob.InputError, match=r"cannot be had.*drunet.weights=FOLDER"):
            ob.restore(image, "drunet", 20)
    next_try.clear()
    with pytest.raises(ob.InputError, match="is not the pinned file"):
        ob.restore(image, "drunet", 20)
    assert asked == [("deepinv/drunet", "drunet_color.pth")] * 2
