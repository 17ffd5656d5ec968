"""The PyTorch back end, against the NumPy one and the compiled one."""

import math
import sys

import numpy as np
import pytest
from helpers import C1, SKEW_KERNEL, picture

import opp_bench as ob
from opp_bench import data_terms, norms
from opp_bench.energy import solver

torch = pytest.importorskip("torch", reason="needs the extra `learned`")

from opp_bench.energy.tensors import functions  # noqa: E402
from opp_bench.energy.tensors.arrays import TensorArray  # noqa: E402

RANDOM = np.random.default_rng(0)
CLEAN = 0.2 + 0.6 * picture(10, 12)
GRADIENT, CHROMA = ob.Differences(1), ob.ColourTransform(C1[:2])
TV = 0.05 * norms.l21(GRADIENT)
TAPS = RANDOM.normal(0, 0.3, (4, 3, 2, 3))
PIXELS = RANDOM.uniform(0.5, 1.5, CLEAN.shape[:2])
EXPERTS = 0.01 * norms.cauchy(ob.Filters(TAPS), 0.5, "entry", weights=[1, 2, 0.5, 1])
OPERATORS = {
    "identity": None,
    "mask": ob.Mask(RANDOM.random(CLEAN.shape[:2]) < 0.3),
    "mosaic": ob.Bayer(),
    "blur": ob.Blur(SKEW_KERNEL),
    "circular": ob.CircularBlur(SKEW_KERNEL),
    "downscale": ob.Downscale(2),
    "own": ob.LinearMap(lambda x: x[::-1, :, :] + 0.3 * x, lambda y: y[::-1] + 0.3 * y),
}
# Each energy comes with the operator under which it is solved.
ON_THE_DEVICE = {
    "tv": (PIXELS * TV, "identity"),
    "colours": (TV + 0.03 * norms.frobenius(ob.Differences(2) @ CHROMA) ** 1.5, "circular"),
    "nuclear": (0.05 * norms.nuclear(ob.Patches([[0.3, 0.7]]) @ GRADIENT), "blur"),
    "hessian": (0.02 * norms.spectral(ob.Hessian(), per="channel"), "downscale"),
    "rank three": (0.02 * norms.nuclear(ob.Hessian(), per="pixel"), "mask"),
    "mixed": (0.05 * norms.mixed(GRADIENT, channels=math.inf, derivatives=2), "mosaic"),
    "tgv": (ob.infimal(TV, 0.1 * norms.l21(ob.SymmetrisedDerivative())), "identity"),
    "links": (0.03 * norms.huber(ob.NonLocal(CLEAN, 3, 0.3), 0.05), "blur"),
    "linked patches": (0.03 * norms.frobenius(ob.NonLocalPatches(CLEAN, 2) @ GRADIENT), "mask"),
    "steered": (0.05 * norms.charbonnier(ob.Directional(CLEAN) @ GRADIENT, 0.01), "identity"),
    "wavelets": (0.02 * norms.l1(ob.Wavelets("haar", 1)) + data_terms.box(0.3, 0.7), "blur"),
    "l1 data": (TV + 0.1 * data_terms.l1(PIXELS), "circular"),
    "poisson": (0.1 * norms.log(GRADIENT, 0.2) + data_terms.poisson(), "identity"),
    "ball": (TV + data_terms.ball(0.05), "identity"),
    "ball under a mask": (TV + data_terms.ball(0.05), "mask"),
    "robust": (TV + 0.1 * data_terms.power(0.7, 0.05), "identity"),
    "colour data": (TV + data_terms.squares(colour=np.eye(3) + 0.2), "identity"),
    "gap": (0.03 * norms.eigenvalue_gap(GRADIENT) + TV, "identity"),
    "subtracted": (0.05 * norms.l1(GRADIENT) - TV / 2, "identity"),
    "experts": (EXPERTS + data_terms.box(0.3, 0.7) + data_terms.squares([1, 2, 3]), "blur"),
    "experts and tv": (EXPERTS + TV, "downscale"),
    "log_det": (
        0.01 * norms.log_det(GRADIENT @ ob.Shrink(), [0.3, 0.2, 0.4], power=0.2, spacing=2),
        "identity",
    ),
    "pytorch": (0.1 * ob.smooth(lambda u: torch.diff(u, dim=0).square().sum()), "mosaic"),
}
PARTLY_ON_THE_HOST = {
    "blomgren_chan": (0.05 * norms.blomgren_chan(GRADIENT), "identity"),
    "own norm": (0.2 * ob.Norm(lambda x, t: np.asarray(x) / (1 + t))(GRADIENT), "own"),
    "own map": (0.05 * norms.l1(ob.LinearMap(GRADIENT.apply, GRADIENT.adjoint)), "identity"),
    "own function": (0.1 * ob.smooth(lambda u: (u**4).sum(), lambda u: 4 * u**3), "own"),
}
CASES = ON_THE_DEVICE | PARTLY_ON_THE_HOST


def posed(name):
    operator = OPERATORS[name]
    seen = operator.apply(CLEAN) if operator else CLEAN
    noisy = np.abs(seen + np.random.default_rng(1).normal(0, 0.06, seen.shape))
    return ob.Problem(noisy, 15, **({"operator": operator} if operator else {}))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_three_back_ends_agree(name):
    energy, problem = CASES[name][0], posed(CASES[name][1])
    compiled, plain, pytorch = (
        ob.solve(problem, energy, max_iterations=64, **choice)
        for choice in ({}, {"compiled": False}, {"device": "cpu"})
    )
    assert type(pytorch.image) is np.ndarray
    assert pytorch.iterations == plain.iterations > 2
    # The tangent of a subtracted norm magnifies rounding errors, and the compiled back end takes
    # other steps for Blomgren and Chan's norm.
    allowed = 1e-3 if name in ("subtracted", "blomgren_chan") else 1e-4
    np.testing.assert_allclose(pytorch.image, plain.image, atol=allowed)
    np.testing.assert_allclose(pytorch.image, compiled.image, atol=allowed)


@pytest.fixture
def meta_device(monkeypatch):
    """Let solves run on PyTorch's device "meta", which has no values and mixes with no other."""
    numbers = iter(np.random.default_rng(0).uniform(0.5, 1, 10_000).tolist())
    for kind in (torch.Tensor, TensorArray):
        monkeypatch.setattr(kind, "item", lambda _: next(numbers))
    monkeypatch.setattr(TensorArray, "__bool__", lambda _: True, raising=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::opp_bench.errors.FaultyEnergyWarning")
@pytest.mark.parametrize("name", ON_THE_DEVICE)
def test_no_image_leaves_the_device_or_is_copied_to_it_while_a_solve_iterates(
    name, monkeypatch, meta_device
):
    step = solver.prepare(posed(CASES[name][1]), CASES[name][0], device="meta")
    step.block, sizes, upload = 1, [], torch.as_tensor

    def counted(array, **options):
        sizes.append(array.size)
        return upload(array, **options)

    monkeypatch.setattr(functions.torch, "as_tensor", counted)
    if isinstance(step, solver.DataStep):
        step.majorise(0.01)
    step.advance()
    step.advance()  # This one balances the steps too.
    step.value()
    step.progress()
    assert step.image.is_meta
    # An explicit term's growing Lipschitz constant changes the step of each frequency.
    assert max(sizes, default=0) <= 9 or name == "experts and tv"


@pytest.mark.slow
def test_a_gradient_stays_on_the_device(meta_device):
    taps = torch.tensor(TAPS, requires_grad=True)
    energy = 0.01 * norms.nuclear(ob.Filters(taps) @ ob.Shrink()) + data_terms.squares(
        1 + taps[0, 0, 0]
    )
    image = ob.minimiser(posed("blur"), energy, 0.1, 0, "meta", backward_iterations=1).image
    assert image.is_meta
    # All but the very last step succeed, since that copies the gradient to the taps on the host.
    with pytest.raises(NotImplementedError, match="copy out of meta") as caught:
        image.sum().backward()
    (entry,) = (each for each in caught.traceback if each.name == "gradients")
    assert "torch.autograd.grad(slope" in str(entry.statement)


def test_a_regularizer_has_the_parameter_device():
    noisy = posed("identity").observed
    found = ob.restore(noisy, "ctv", 15, device="cpu", tolerance=0.1)
    np.testing.assert_allclose(found, ob.restore(noisy, "ctv", 15, tolerance=0.1), atol=1e-4)
    with pytest.raises(ob.InputError, match="cannot compute on the device 'gpu'"):
        ob.restore(noisy, "ctv", 15, device="gpu")


def test_a_callback_gets_numpy_arrays_and_the_same_energies():
    def watched(**choice):
        seen = []

        def watch(step):
            seen.append([step.energy, np.ndarray.mean(step.image)])

        grey = ob.Problem(posed("identity").observed[..., 0], 15)
        ob.solve(grey, TV, max_iterations=16, callback=watch, **choice)
        return seen

    np.testing.assert_allclose(watched(device="cpu"), watched(compiled=False), rtol=1e-4)


@pytest.mark.parametrize("device", ["gpu", "cuda:99", "meta", 1.5])
def test_a_device_that_cannot_compute_is_refused(device):
    with pytest.raises(ob.InputError, match=r"cannot compute on the device .* Give 'cpu'"):
        ob.solve(posed("identity"), TV, device=device)


def test_without_pytorch_a_device_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ob.InputError, match=r"needs PyTorch.*\[learned\]"):
        ob.solve(posed("identity"), TV, device="cpu")
