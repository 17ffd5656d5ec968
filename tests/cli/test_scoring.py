"""`score` on MATLAB files and on two folders."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import cli, photo
from skimage.metrics import peak_signal_noise_ratio

import opp_bench as ob


def noisy(index):
    return np.rint(255 * ob.add_noise(photo(index), 5 + index, noise="rgb")) / 255


def psnr(index):
    return pytest.approx(peak_signal_noise_ratio(photo(index), noisy(index)), abs=1e-4)


def scored(*arguments):
    done = cli("score", *arguments, "--json")
    assert (done.code, done.err) == (0, "")
    return json.loads(done.out)


def test_matlab_files_of_either_version():
    ob.write_image("clean.png", photo(0))
    scipy.io.savemat("5.mat", {"result": noisy(0), "sigma": 5, "losses": np.arange(20.0)})
    with h5py.File("73.mat", "w", userblock_size=512) as file:
        file["result"] = noisy(0).T
    scipy.io.savemat("both.mat", {"gt": photo(0), "u": noisy(0)})
    for pair in ("clean.png 5.mat", "clean.png 73.mat", "both.mat:gt both.mat:u"):
        assert scored(*pair.split())["psnr"] == psnr(0)
    assert "holds the images gt, u. Choose one" in cli("score", "clean.png", "both.mat").err


@pytest.mark.parametrize(
    ("clean", "result"),
    [("{}.png", "{}.tif"), ("{}_gt.png", "{}_SwinIR.png"), ("im{}.png", "sub/out_im{}x4.png")],
)
def test_two_folders_are_matched_by_name(clean, result):
    for index in (1, 10, 11):
        ob.write_image(f"a/{clean.format(index)}", photo(index))
        ob.write_image(f"b/{result.format(index)}", noisy(index))
    found = scored("a", "b")
    psnrs = [each["psnr"] for each in found["images"].values()]
    assert psnrs == [psnr(1), psnr(10), psnr(11)]
    assert found["mean"]["psnr"] == pytest.approx(np.mean(psnrs))
    assert cli("score", "a", "b").out.splitlines()[-1].startswith("Mean of 3")
    ob.write_image(f"a/{clean.format(2)}", photo(2))
    done = cli("score", "a", "b")
    assert done.code == 2 and f"has no result for {clean.format(2)}" in done.err
    assert "two files or two folders" in cli("score", "a", f"b/{result.format(1)}").err


def test_two_files_get_the_hints_that_results_get():
    ob.write_image("clean.png", photo(1))
    ob.write_image("bgr.png", noisy(1)[..., ::-1])
    done = cli("score", "clean.png", "bgr.png")
    assert (done.code, "PSNR" in done.out, "red and blue swapped" in done.err) == (0, True, True)
