"""`log_det`, `Shrink` and the data term with a colour matrix."""

import numpy as np
import pytest
from scipy.ndimage import correlate
from scipy.optimize import minimize

import opp_bench as ob
from opp_bench.energy.algorithms.linearisation import Linearisation
from opp_bench.energy.backends.compiled.backend import CompiledBackend
from opp_bench.energy.backends.numpy import NumpyBackend
from opp_bench.energy.margins import with_sizes
from opp_bench.energy.solver import prepare
from opp_bench.errors import InputError
from opp_bench.kernels.symmetries import factors, folding_of
from opp_bench.kernels.threads import thread_limit

RANDOM = np.random.default_rng(0)
TAPS, MIXING = RANDOM.normal(0, 0.2, (7, 5, 4)), RANDOM.random((8, 7))
WIDE = np.random.default_rng(3).normal(0, 0.1, (6, 7, 6))
OPPONENT, GRADIENT = ob.colour.OPPONENT, ob.Differences(1)
MIRRORED = np.concatenate([WIDE, WIDE[:, ::-1], WIDE[:, :, ::-1], -2 * WIDE[:, ::-1, ::-1]])
"""Filters whose symmetries the kernels make use of."""
MAPS = {
    "mirrored": ob.Stencil(MIRRORED) @ ob.ColourTransform(OPPONENT),
    "mirrored across channels": ob.Filters(MIRRORED[..., None] * [1, 0.5, -1]),
    "three channels": ob.Stencil(TAPS) @ ob.ColourTransform(OPPONENT),
    "two channels": ob.Stencil(TAPS) @ ob.ColourTransform(OPPONENT[1:]),
    "across channels": ob.Filters(RANDOM.normal(0, 0.2, (7, 3, 3, 3))),
    "shrunk twice": ob.Stencil(TAPS) @ ob.ColourTransform(OPPONENT) @ ob.Shrink() @ ob.Shrink(),
    "shrunk gradient": ob.Shrink() @ GRADIENT,
    "gradient of shrunk": GRADIENT @ ob.Shrink(),
    "no bank": ob.Differences(3),
    "after differences": ob.Stencil(TAPS[:2]) @ GRADIENT,
}


def energy_on(linear_map, spacing):
    *lead, _, _, channels = linear_map.apply(np.zeros((1, 1, 3))).shape
    random = np.random.default_rng(1)
    return 0.3 * ob.norms.log_det(
        linear_map,
        random.uniform(0.05, 0.5, (8, channels)),
        random.random((8, np.prod(lead))),
        weights=random.random(8),
        power=[0, 0, -1, -0.2, 1e-4, 0.1, 0.3, 0.5],
        spacing=spacing,
    )


def linearised(energy, image, backend):
    value, gradient = Linearisation(with_sizes(energy, image).terms, image.shape, backend).at(image)
    return value, gradient.copy()


@pytest.mark.parametrize("size", [(5, 6), (6, 7), (1, 2)])
def test_the_value_follows_its_definition_pixel_by_pixel(size):
    image, scales, weights = RANDOM.random((*size, 3)), RANDOM.uniform(0.1, 1, (8, 3)), TAPS[0, :2]
    filtered = [correlate(image, taps[..., None], mode="reflect") for taps in TAPS]
    responses, expected = np.stack(filtered, 2), 0.0

    def tent(length, site):
        return np.interp(np.arange(length), np.arange(0, length, 2), np.eye(-(-length // 2))[site])

    for y, x, k in np.ndindex(-(-size[0] // 2), -(-size[1] // 2), 8):
        window, r = np.outer(tent(size[0], y), tent(size[1], x)), responses / scales[k]
        tensor = np.einsum("hw,j,hwja,hwjb->ab", window / window.sum(), MIXING[k], r, r)
        expected += window.sum() * abs(weights.flat[k]) * np.log(np.linalg.det(np.eye(3) + tensor))
    stated = ob.norms.log_det(
        ob.Stencil(TAPS), scales, MIXING, weights=abs(weights).ravel(), spacing=2
    )
    assert stated(image) == pytest.approx(expected)


def test_it_is_cauchy_on_one_channel_and_the_area_of_the_surface_at_the_power_of_a_half():
    image, bank = RANDOM.random((6, 7, 3)), MAPS["across channels"]
    by_filter = ob.norms.log_det(bank, 0.3, np.eye(7))
    assert by_filter(image) == pytest.approx(ob.norms.cauchy(bank, 0.3, per="entry")(image))
    jacobians = GRADIENT.apply(image)
    metric = np.eye(2) + np.einsum("ihwc,jhwc->hwij", jacobians, jacobians)
    area = np.sqrt(np.linalg.det(metric)).sum()
    assert ob.norms.log_det(GRADIENT, 1, power=0.5)(image) == pytest.approx(2 * (area - 42))


@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize("name", MAPS)
def test_the_gradient_is_that_of_the_value_and_the_kernels_agree_with_numpy(name, spacing):
    energy = energy_on(MAPS[name], spacing)
    for size in [(1, 1), (2, 3), (9, 32), (10, 33), (131, 18), (4, 130)]:
        image, way = RANDOM.random((*size, 3)), 1e-6 * RANDOM.normal(size=(*size, 3))
        value, gradient = linearised(energy, image, NumpyBackend)
        rise = (energy(image + way) - energy(image - way)) / 2
        assert (gradient * way).sum() == pytest.approx(rise, rel=1e-3, abs=1e-12)
        compiled = linearised(energy, image, CompiledBackend)
        assert compiled[0] == pytest.approx(value, rel=1e-4)
        assert np.abs(compiled[1] - gradient).max() <= 1e-3 * np.abs(gradient).max()


@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize(
    "name", ["three channels", pytest.param("mirrored", marks=pytest.mark.slow)]
)
def test_the_kernels_agree_with_numpy_at_every_width(name, spacing):
    energy = energy_on(MAPS[name], spacing)
    for width in range(1, 100):
        image = RANDOM.random((3, width, 3))
        plain, compiled = (linearised(energy, image, b)[1] for b in (NumpyBackend, CompiledBackend))
        assert np.abs(compiled - plain).max() <= 1e-3 * np.abs(plain).max(), width


def test_only_exact_symmetries_are_factorised_and_the_factors_keep_the_matrix():
    matrix, folding = MIRRORED.reshape(24, 42), folding_of(1, 7, 6)
    folds, parts, combining = factors(matrix, folding)
    assert combining @ parts @ folds == pytest.approx(matrix, abs=1e-12)
    assert np.count_nonzero(parts) == matrix.size // 4
    nearly = matrix + np.random.default_rng(0).normal(0, 1e-5, matrix.shape)
    assert len(factors(nearly, folding)) == 1


@pytest.mark.parametrize("dead", [[], [0], range(47)])
def test_the_kernels_agree_with_numpy_on_a_symmetric_mixing_and_on_filters_of_zeros(dead):
    random, orders = np.random.default_rng(4), np.arange(4)[:, None] ^ np.arange(4)
    mixing = random.random((10, 12, 4))[:, :, orders].swapaxes(1, 2).reshape(40, 48)
    assert len(factors(mixing, folding_of(12, 2, 2))) == 3
    taps = np.concatenate([MIRRORED, 0.5 * MIRRORED])
    taps[list(dead)] = 0
    energy = ob.norms.log_det(ob.Stencil(taps), 0.2, mixing, spacing=2)
    image = random.random((7, 150, 3))
    plain, compiled = (linearised(energy, image, b) for b in (NumpyBackend, CompiledBackend))
    assert compiled[0] == pytest.approx(plain[0], rel=1e-4)
    assert np.abs(compiled[1] - plain[1]).max() <= 1e-4 * np.abs(plain[1]).max()


def test_the_kernels_give_the_same_bits_on_any_number_of_threads():
    energy, image, found = energy_on(MAPS["three channels"], 2), RANDOM.random((300, 70, 3)), []
    for threads in (1, 3):
        with thread_limit(threads):
            found.append(linearised(energy, image, CompiledBackend))
    assert found[0][0] == found[1][0] and np.array_equal(found[0][1], found[1][1])


@pytest.mark.parametrize("size", [(1, 1), (2, 3), (7, 8), (12, 5)])
def test_shrink_filters_and_samples_and_has_its_adjoint_and_its_norm(size):
    image, taps = RANDOM.random((*size, 3)), np.array([0, 1, 3, 3, 1]) / 8
    expected = correlate(image, np.outer(taps, taps)[..., None], mode="reflect")[::2, ::2]
    shrink = ob.Shrink(size)
    assert shrink.apply(image) == pytest.approx(expected)
    assert shrink.adjoint_error(image.shape) < 1e-12
    assert shrink._estimated_norm(image.shape) <= 1.0501 * shrink.norm


@pytest.mark.parametrize("operator", [None, ob.Blur(np.ones((3, 3)) / 9), ob.Bayer()])
@pytest.mark.parametrize("penalty", ["log_det", "huber"])
def test_a_solve_with_all_three_finds_the_minimiser_that_scipy_finds(operator, penalty):
    colour, coarse = np.diag([3, 1, 0.7]) @ OPPONENT, GRADIENT @ ob.Shrink()
    terms = [
        0.02 * (ob.norms.huber(each, 0.3) if penalty == "huber" else ob.norms.log_det(each, 0.6))
        for each in (GRADIENT, coarse)
    ]
    energy = sum(terms) + ob.data_terms.squares(colour=colour)
    operator = operator or ob.Problem([[0.0]], 0).operator
    problem = ob.Problem(
        operator.apply(np.random.default_rng(2).random((5, 6, 3))), 20, operator=operator
    )
    found, whole = ob.solve(problem, energy, tolerance=1e-5), operator.unbounded()
    start = whole.first_guess(problem.observed)

    def value(flat):
        residual = whole.apply(u := flat.reshape(start.shape)) - problem.observed
        return np.square(residual @ colour.T).sum() / 2 + sum(t.terms[0].value(u) for t in terms)

    sized = with_sizes(sum(terms), start).terms
    exact = Linearisation(sized, start.shape, NumpyBackend)

    def gradient(flat):
        residual = whole.apply(u := flat.reshape(start.shape)) - problem.observed
        return (whole.adjoint(residual @ colour.T @ colour) + exact.at(u)[1]).ravel()

    best = minimize(value, start.ravel(), jac=gradient, method="L-BFGS-B", tol=1e-12)
    assert found.image == pytest.approx(whole.crop(best.x.reshape(start.shape)), abs=5e-3)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: ob.norms.log_det(GRADIENT, 0), "scales above 0"),
        (lambda: ob.norms.log_det(GRADIENT, 1, -np.eye(2)), "no entry below 0"),
        (lambda: ob.norms.log_det(GRADIENT, 1, np.eye(3)), "3 columns"),
        (lambda: ob.norms.log_det(GRADIENT, [1, 1], np.eye(2)), "2 columns"),
        (lambda: ob.norms.log_det(GRADIENT, 1, np.eye(2), weights=[1, 1, 1]), "groups is 2"),
        (lambda: ob.norms.log_det(GRADIENT, 1, spacing=3), "1 or 2"),
        (lambda: ob.norms.log_det(ob.Patches(np.ones((2, 2))), 1), "up to 3 channels"),
        (lambda: np.ones((4, 4)) * ob.norms.l1(ob.Shrink()), "weight for each pixel"),
        (lambda: ob.Shrink(4), "always halves"),
        (lambda: ob.data_terms.squares([1, 2, 3], colour=np.eye(3)), "does not go with"),
    ],
)
def test_mistakes_are_named(state, message):
    with pytest.raises(InputError, match=message):
        ob.solve(ob.Problem(np.zeros((4, 4, 3)), 20), state())


@pytest.mark.parametrize("operator", [None, ob.Blur(np.ones((3, 3)) / 9), ob.Downscale(2)])
def test_a_start_survives_arithmetic_and_is_the_first_iterate(operator):
    problem = ob.Problem(
        np.full((6, 8, 3), 0.5), 20, **({"operator": operator} if operator else {})
    )
    start = RANDOM.random(problem.shape)
    energy = 2 * ob.norms.cauchy(GRADIENT).starting_from(start) - 0.1 * ob.norms.squared(GRADIENT)
    step = prepare(problem, energy + ob.data_terms.box())
    assert step.operator.crop(step.image) == pytest.approx(start)
    with pytest.raises(InputError, match="The start has the shape"):
        ob.solve(problem, energy.starting_from(start[1:]))
    with pytest.raises(InputError, match="one start"):
        energy + energy.starting_from(start / 2)


def test_short_steps_from_a_good_start_do_not_pass_for_convergence():
    clean = np.tile(np.linspace(0.2, 0.8, 48), (48, 1))
    problem = ob.Problem(ob.add_noise(clean, 25, noise="rgb"), 25, ob.NoiseModel("rgb"))
    energy = 0.002 * ob.norms.log_det(GRADIENT, 0.004, spacing=2)
    energy = energy.starting_from(ob.guide(problem))
    loose, tight = (ob.solve(problem, energy, tolerance).image for tolerance in (0.1, 1e-4))
    assert np.std(loose - tight) < 0.6 * np.std(energy.start - tight)


@pytest.mark.parametrize("norm", [ob.norms.l0(GRADIENT), 10 * ob.norms.log(GRADIENT, 0.01)])
def test_a_start_decides_the_local_minimiser_of_an_energy_with_corners(norm):
    edge, flat = np.repeat([[0.4, 0.6]], 2, axis=1), np.full((1, 4), 0.5)
    for start in (edge, flat):
        found = ob.solve(ob.Problem(edge, 20), (0.05 * norm).starting_from(start)).image
        assert found[..., 0] == pytest.approx(start, abs=0.02)


def test_the_formula_has_its_numbers():
    plain = ob.norms.log_det(GRADIENT, 0.05, power=0.5)
    assert str(plain).startswith("R(u) = Σ_x (det(I + T(x)/0.05²)^0.5 − 1)/0.5\n")
    assert r"T(x) = \sum_{d} (\nabla u)(x)_d \, (\nabla u)(x)_d^\top" in plain.latex()
    assert "M is the 8×7 mixing" in str(energy_on(MAPS["two channels"], 2))
