"""Gradients through a solve, against central differences of tight solves."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import picture

import opp_bench as ob
from opp_bench import data_terms, minimiser, norms

torch = pytest.importorskip("torch", reason="needs the extra `learned`")

from opp_bench.energy.training.tensors import as_learnable  # noqa: E402

RANDOM = np.random.default_rng(0)
CLEAN = picture(12, 14)
GRADIENT = ob.Differences(1)
TAPS = RANDOM.normal(0, 0.3, (4, 3, 3, 3))
TAPS -= TAPS.mean(axis=(1, 2), keepdims=True)
PIXELS = RANDOM.uniform(0.5, 1.5, CLEAN.shape[:2])
TIGHT = {"tolerance": 1e-6, "max_iterations": 300, "rounding": 0.03}
EXACT = {"move": 2e-5, "backward_tolerance": 1e-3, "backward_iterations": 500}


def posed(operator=None):
    seen = operator.apply(CLEAN) if operator else CLEAN
    noisy = seen + np.random.default_rng(1).normal(0, 0.08, seen.shape)
    return ob.Problem(noisy, 20, **({"operator": operator} if operator else {}))


def rounded(operator=GRADIENT):
    return 0.05 * norms.charbonnier(operator, 0.05)


def by_pytorch(p):
    def energy(u):
        mixed = torch.diff(u, dim=0) @ torch.tensor(p[1:], dtype=u.dtype)
        return torch.sqrt(mixed**2 + 0.01).sum()

    return p[0] * ob.smooth(energy)


def structure(p):
    bank = ob.Stencil(TAPS[..., 0] * p[0]) @ ob.ColourTransform(ob.colour.OPPONENT) @ ob.Shrink()
    options = {"weights": p[1:3], "power": p[3:5] - [0.5, 1], "spacing": 2}
    return 0.05 * norms.log_det(bank, 0.3 * p[5:8], p[8:].reshape(2, 4), **options)


# Each is an energy as a function of an array, with that array.
LEARNED = {
    "weight and delta": (lambda p: p[0] * norms.huber(GRADIENT, p[1]), [0.05, 0.2]),
    "pixel weights": (lambda p: p * rounded() / p.mean(), PIXELS),
    "bank": (lambda p: 0.01 * norms.cauchy(ob.Filters(p), 0.3, "entry"), TAPS),
    "filter weights and scale": (
        lambda p: norms.cauchy(ob.Filters(TAPS), p[0], "entry", weights=p[1:] / 100),
        [0.3, 1, 0.5, 2, 1.5],
    ),
    "stencil": (lambda p: rounded(ob.Stencil(p - p.mean())), TAPS[:2, ..., 0]),
    "stencil from a list": (lambda p: rounded(ob.Stencil([[p[0], -1, p[1]]])), [0.3, 0.7]),
    "colour": (lambda p: rounded(GRADIENT @ ob.ColourTransform(p)), ob.colour.OPPONENT),
    "window": (lambda p: rounded(ob.Patches(p) @ GRADIENT), [[0.2, 0.5, 0.3]]),
    "steering": (lambda p: rounded(ob.Steering(p) @ GRADIENT), RANDOM.normal(size=(12, 14, 2, 2))),
    "directional": (
        lambda p: rounded(ob.Directional(CLEAN ** p[0], p[1], p[2]) @ GRADIENT),
        [1.0, 0.1, 0.7],
    ),
    "scale of links": (lambda p: rounded(ob.NonLocal(CLEAN, 4, p[0], 3, 5)), [0.1]),
    "exponent and epsilon": (lambda p: 0.05 * norms.power(GRADIENT, p[0], epsilon=p[1]), [1, 0.1]),
    "raised": (lambda p: (p[0] * PIXELS * norms.l21(GRADIENT)) ** p[1], [0.05, 1.0]),
    "subtracted": (lambda p: rounded() - p[0] * norms.huber(GRADIENT, p[1]), [0.02, 0.3]),
    "sample weights": (lambda p: rounded() + p[0] * data_terms.squares(p[1:]), [1.5, 1, 1, 1]),
    "robust data": (lambda p: rounded() + 0.3 * data_terms.power(p[0], p[1]), [1.3, 0.1]),
    "colour of the data": (lambda p: rounded() + data_terms.squares(colour=p), np.eye(3) + 0.2),
    "pytorch": (by_pytorch, [0.05, 1.0, 0.5, -0.7]),
    "numpy": (lambda p: p[0] * ob.smooth(lambda u: (u**4).sum(), lambda u: 4 * u**3), [0.1]),
    "log_det": (structure, [1, 1, 0.5, 0.8, 1, *RANDOM.uniform(0.5, 1.5, 11)]),
    "box": (lambda p: p[0] * rounded() + data_terms.box(0.3, 0.6), [1.0]),
    "l1 data": (lambda p: rounded() + 0.1 * data_terms.l1(p), [1, 0.7, 1.2]),
    "log": (lambda p: 0.05 * norms.log(GRADIENT, p[0]), [0.5]),
    **{
        name: (lambda p, norm=norm: 0.03 * norm(GRADIENT @ ob.ColourTransform(p)), np.eye(3) + 0.1)
        for name, norm in {
            "l1": norms.l1,
            "nuclear": norms.nuclear,
            "spectral": norms.spectral,
            "mixed": lambda operator: norms.mixed(operator, channels=math.inf, derivatives=1),
            "blomgren_chan": norms.blomgren_chan,
        }.items()
    },
    "tgv": (
        lambda p: (
            ob.infimal(p[0] * norms.l21(GRADIENT), p[1] * norms.l21(ob.SymmetrisedDerivative()))
            + p[2] * norms.squared(GRADIENT)
        ),
        [0.05, 0.03, 0.02],
    ),
    "rank three": (lambda p: p[0] * norms.nuclear(ob.Hessian(), per="pixel"), [0.02]),
}
OPERATORS = {
    "blur": ob.Blur([[1, 2, 1], [0, 3, 1]]),
    "circular blur": ob.CircularBlur([[1, 4, 1]]),
    "mask": ob.Mask(RANDOM.random(CLEAN.shape[:2]) < 0.3),
    "mosaic": ob.Bayer(),
    "downscale": ob.Downscale(2),
    "own": ob.LinearMap(lambda x: x[::-1] + 0.3 * x, lambda y: y[::-1] + 0.3 * y),
}


def loss_of(problem, energy, **options):
    image = minimiser(problem, energy, **TIGHT | options).image
    return (image.double() - torch.tensor(CLEAN)).square().sum()


def gradient_of(problem, energy_of, numbers, **options):
    leaf = torch.tensor(numbers, dtype=torch.float64, requires_grad=True)
    loss = loss_of(problem, energy_of(as_learnable(leaf)), **options)
    return torch.autograd.grad(loss, leaf)[0].numpy()


def check(problem, energy_of, numbers):
    """Compare the gradient for each number, or for a large array along two directions."""
    numbers = np.array(numbers, float)
    gradient = gradient_of(problem, energy_of, numbers, **EXACT)
    if numbers.ndim == 1:
        directions = np.diag(numbers)
    else:
        random = np.random.default_rng(2).choice([-1, 1], numbers.shape)
        directions = np.abs(numbers).mean() * np.stack([np.sign(gradient), random])
    expected = [
        float(
            np.subtract(
                *[loss_of(problem, energy_of(numbers + h * d)).item() for h in (0.003, -0.003)]
            )
        )
        / 0.006
        for d in directions
    ]
    found = [(gradient * direction).sum() for direction in directions]
    assert np.abs(expected).min() > 0
    np.testing.assert_allclose(found, expected, rtol=0.02, atol=0.003 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNED)
def test_the_gradient_for_each_kind_of_number_is_that_of_finite_differences(name):
    check(posed(), *LEARNED[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATORS)
def test_the_gradient_is_right_under_each_operator(name):
    def energy(p):
        steered = ob.Directional(CLEAN, 0.1, p[0]) @ GRADIENT
        return PIXELS ** p[1] * rounded(steered) + p[2] * data_terms.squares()

    check(posed(OPERATORS[name]), energy, [0.5, 1.0, 1.5])


def test_the_gradient_is_right_for_a_grey_image():
    grey = ob.Problem(posed().observed[..., 0], 20, grey=True)
    check(grey, *LEARNED["weight and delta"])


@pytest.mark.parametrize("name", ["mask", "blur", "own"])
def test_the_gradient_for_the_observation_is_that_of_finite_differences(name):
    problem, energy = posed(OPERATORS[name]), rounded() + 0.5 * data_terms.power(1.5, 0.1)
    observed = torch.tensor(problem.observed.copy(), requires_grad=True)
    loss_of(problem, energy, observed=observed, **EXACT).backward()
    move = 1e-3 * observed.grad.sign()
    ends = [loss_of(problem, energy, observed=observed + h * move).item() for h in (1, -1)]
    assert (observed.grad * move).sum().item() == pytest.approx((ends[0] - ends[1]) / 2, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["bank", "log_det", "sample weights", "box", "nuclear", "pytorch", "tgv"]
)
def test_a_solve_in_pytorch_has_the_gradient_of_a_compiled_one(name):
    options = {"tolerance": 1e-4, "backward_tolerance": 0.01}
    compiled, pytorch = (
        gradient_of(posed(), *LEARNED[name], compiled=each, **options) for each in (True, False)
    )
    np.testing.assert_allclose(pytorch, compiled, atol=0.01 * np.abs(compiled).max())


@pytest.mark.parametrize(
    "options", [{"rounding": 0}, {"move": -1}, {"backward_tolerance": 1}, {"observed": [[0.0]]}]
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(ob.InputError, match=next(iter(options))):
        minimiser(posed(), rounded(), **options)


def test_a_term_that_is_added_twice_counts_twice():
    def doubled(p):
        term = p[0] * rounded()
        return term + term

    twice = gradient_of(posed(), lambda p: 2 * p[0] * rounded(), [1.0])
    np.testing.assert_allclose(gradient_of(posed(), doubled, [1.0]), twice, rtol=0.01)


def test_a_weight_of_zero_has_a_gradient():
    def energy(p):
        return rounded() + p[0] * norms.squared(GRADIENT) + p[1] * PIXELS * norms.squared(GRADIENT)

    problem = posed(OPERATORS["blur"])
    at_zero, near = (gradient_of(problem, energy, [p, p], **EXACT) for p in (0.0, 1e-4))
    np.testing.assert_allclose(at_zero, near, rtol=0.02)


def test_the_image_is_that_of_an_ordinary_solve_and_rounding_is_reported():
    weight = as_learnable(torch.tensor(1.0, requires_grad=True))
    problem, energy = posed(OPERATORS["blur"]), weight * rounded()
    found = minimiser(problem, energy, 1e-5)
    assert found.converged and found.iterations > 3 and not found.smoothed
    expected = ob.solve(problem, energy, 1e-5).image
    np.testing.assert_allclose(found.image.detach(), expected, atol=1e-3)
    assert not minimiser(problem, energy, max_iterations=2).converged
    corners = weight * 0.05 * norms.l21(GRADIENT)
    found = minimiser(posed(), corners)
    assert found.smoothed
    assert np.std(found.image.detach().numpy() - ob.solve(posed(), corners).image) < 0.003


def test_threads_give_the_gradients_that_one_thread_gives():
    energy_of, taps = LEARNED["bank"]

    def gradient(factor):
        return gradient_of(posed(), energy_of, factor * taps)

    factors = [0.8, 0.9, 1.0, 1.1]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(gradient, factors))
    np.testing.assert_allclose(together, [*map(gradient, factors)], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("energy_of", "message"),
    [
        (lambda p: p * norms.l0(GRADIENT), "l0 cannot be differentiated"),
        (lambda p: norms.l0(GRADIENT, threshold=p), "threshold of l0 cannot be learned"),
        (lambda p: data_terms.box(0, p), "bounds of a box cannot be learned"),
        (lambda p: data_terms.ball(p), "radius cannot be learned"),
        (lambda p: p * rounded() + data_terms.ball(0.1), "ball cannot be differentiated"),
        (lambda p: ob.infimal(p * rounded(), rounded()) + data_terms.box(), "Leave the box out"),
        (lambda p: rounded(ob.NonLocal(p * CLEAN)), "chooses the neighbours"),
        (lambda p: p * ob.Norm(lambda x, t: x / (1 + t))(GRADIENT), "only its prox"),
        (lambda p: ob.smooth(lambda u: p * u.sum(), lambda u: p + 0 * u), "torch_function"),
        (lambda p: rounded(ob.LinearMap(lambda x: p * x, lambda y: p * y)), "LinearMap"),
    ],
)
def test_what_cannot_be_learned_says_so(energy_of, message):
    with pytest.raises(ob.InputError, match=message):
        minimiser(posed(), energy_of(as_learnable(torch.tensor(0.5, requires_grad=True))))
