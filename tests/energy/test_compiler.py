"""Generated code against CVXPY and against the NumPy reference."""

import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import C1, SKEW_KERNEL, as_matrix, differences, picture

import opp_bench as ob
from opp_bench import data_terms, norms
from opp_bench.energy.algorithms.bases import BASES
from opp_bench.imaging.sample_images import photograph
from opp_bench.kernels import machine_code, threads
from opp_bench.support.locations import home

pytestmark = pytest.mark.filterwarnings(
    "ignore:Power atom",
    "ignore:Solution may be inaccurate",
    "ignore:This takes the singular values",
)
GRADIENT = ob.Differences(1)
SHAPE = (4, 6, 3)

# Each with its value for one pixel's matrix in CVXPY.
CONVEX = [
    (norms.l1, lambda m: cp.sum(cp.abs(m))),
    (norms.l21, lambda m: cp.sum(cp.norm(m, axis=0))),
    (norms.frobenius, lambda m: cp.norm(m, "fro")),
    (norms.squared, cp.sum_squares),
    (norms.nuclear, cp.normNuc),
    (norms.spectral, cp.sigma_max),
    (lambda d: norms.frobenius(d) ** 1.5, lambda m: cp.norm(m, "fro") ** 1.5),
    (lambda d: norms.l1(d) ** 2, lambda m: cp.sum(cp.abs(m)) ** 2),
    (lambda d: norms.spectral(d) ** 1.25, lambda m: cp.sigma_max(m) ** 1.25),
    (lambda d: norms.huber(d, 0.1), lambda m: cp.huber(cp.norm(m, "fro"), 0.1) / 0.2),
    (lambda d: norms.huber(d, 0.1, "entry"), lambda m: cp.sum(cp.huber(m, 0.1)) / 0.2),
    (
        lambda d: norms.power(d, 1, "channel", 0.05),
        lambda m: cp.sum(cp.norm(cp.vstack([m, np.full((1, m.shape[1]), 0.05)]), axis=0)),
    ),
]
OPERATORS = [
    None,
    ob.Mask(np.eye(*SHAPE[:2])),
    ob.Bayer(),
    ob.CircularBlur(SKEW_KERNEL),
    ob.Blur(SKEW_KERNEL),
    ob.Downscale(2),
    ob.LinearMap(lambda x: x[1:] + x[:-1], lambda y: np.insert(y, 0, 0, 0) + np.insert(y, 3, 0, 0)),
]
DATA = [
    (ob.Regularizer(()), lambda z, g: cp.sum_squares(z - g) / 2),
    (0.1 * data_terms.l1(), lambda z, g: 0.1 * cp.norm1(z - g)),
    (data_terms.poisson(), lambda z, g: cp.sum(cp.kl_div(g, z))),
    (data_terms.ball(0.05), None),
    (2 * data_terms.power(2), lambda z, g: cp.sum_squares(z - g)),
]


def mixed(**exponents):
    (inner, p), (_, q) = exponents.items()

    def at_pixel(m):
        return cp.norm(
            cp.hstack([cp.norm(each, p) for each in (m if inner == "channels" else m.T)]), q
        )

    return lambda d: norms.mixed(d, **exponents), at_pixel


def by_channel(m):
    return sum(cp.normNuc(cp.reshape(column, (2, 2), "C")) for column in m.T)


TAPS = np.random.default_rng(0).normal(0, 0.3, (5, 3, 2, 3))
CHROMA = ob.ColourTransform(C1[:2])
# Each is a norm with its value in CVXPY, and a map as a function of a guide.
RECENT = [
    (mixed(channels=np.inf, derivatives=1), lambda guide: GRADIENT),
    (mixed(channels=np.inf, derivatives=2), lambda guide: ob.Framelets()),
    (mixed(derivatives=1, channels=2), lambda guide: ob.NonLocal(guide, 3, 0.3)),
    (
        mixed(channels=1, derivatives=np.inf),
        lambda guide: ob.Directional(guide) @ GRADIENT,
    ),
    (mixed(channels=2, derivatives=1), lambda guide: ob.Wavelets("db2", 2)),
    ((lambda d: norms.nuclear(d, per="channel"), by_channel), lambda guide: ob.Hessian()),
    (CONVEX[4], lambda guide: ob.Patches([[0.2, 0.8]]) @ GRADIENT @ CHROMA),
    (CONVEX[4], lambda guide: ob.NonLocalPatches(guide, 2, 0.3) @ GRADIENT @ CHROMA),
    (CONVEX[5], lambda guide: ob.Patches([[1, 2, 1]], join="derivatives") @ CHROMA),
    (CONVEX[0], lambda guide: ob.Filters(TAPS)),
    (CONVEX[10], lambda guide: ob.Filters(TAPS) @ GRADIENT),
]
FIRST_RECENT_SEED = len(OPERATORS) * len(DATA)


def random_map(random):
    stencils = [
        GRADIENT,
        ob.Differences(2),
        ob.Hessian(),
        ob.Stencil(random.normal(0, 0.4, (2, 2, 3))),
        ob.SymmetrisedDerivative() @ GRADIENT,
    ]
    colours = [None, ob.ColourTransform(C1), ob.ColourTransform(random.normal(0, 0.7, (2, 3)))]
    stencil, colour = stencils[random.integers(5)], colours[random.integers(3)]
    return stencil if colour is None else stencil @ colour


def pixel_matrices(linear_map, u, shape):
    matrix = as_matrix(linear_map.apply, shape)
    *_, height, width, channels = linear_map.apply(np.zeros(shape)).shape
    rows = matrix.reshape(-1, height * width, channels, matrix.shape[1])
    return [
        cp.reshape(sp.csr_array(each.reshape(-1, u.size)) @ u, each.shape[:2], "C")
        for each in rows.swapaxes(0, 1)
    ]


def posed(operator, random):
    clean = 0.2 + 0.6 * picture(*SHAPE[:2], seed=random.integers(99))
    seen = operator.apply(clean) if operator else clean
    noisy = np.abs(seen + random.normal(0, 0.06, seen.shape))
    return ob.Problem(noisy, 15, **({"operator": operator} if operator else {}))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(FIRST_RECENT_SEED + 2 * len(RECENT)))
def test_random_convex_energies_reach_cvxpys_minimum(seed):
    """Each operator meets each data term. Further seeds take the words of `RECENT`."""
    random = np.random.default_rng(seed)
    problem = posed(OPERATORS[seed % len(OPERATORS)], random)
    domain = problem.operator.unbounded()
    shape = domain.first_guess(problem.observed).shape
    u, (energy, misfit) = cp.Variable(np.prod(shape)), DATA[seed % len(DATA)]
    z, g = as_matrix(domain.apply, shape) @ u, problem.observed.ravel()
    total = misfit(z, g) if misfit else 0
    is_recent = seed >= FIRST_RECENT_SEED
    if is_recent and seed % len(DATA) < 2:
        uneven = random.uniform(
            0.2, 2, problem.observed.shape[2:] if seed % 2 else problem.observed.shape
        )
        flat = np.broadcast_to(uneven, problem.observed.shape).ravel()
        energy, total = [
            (data_terms.squares(uneven), flat @ cp.square(z - g) / 2),
            (0.1 * data_terms.l1(uneven), 0.1 * flat @ cp.abs(z - g)),
        ][seed % len(DATA)]
    constraints = [] if misfit else [cp.norm(z - g) <= 0.05 * np.sqrt(g.size)]
    guide = picture(*SHAPE[:2], seed=seed)
    margin = [(0, 1), (1, 1), (0, 0)] if shape != SHAPE else [(0, 0)] * 3
    for count, index in enumerate(
        (seed % len(CONVEX), random.integers(len(CONVEX)))[: 1 + seed % 2]
    ):
        (norm, at_pixel), linear_map = CONVEX[index], (on_domain := random_map(random))
        if is_recent and not count:
            (norm, at_pixel), guided = RECENT[seed % len(RECENT)]
            linear_map, on_domain = guided(guide), guided(np.pad(guide, margin, "symmetric"))
        weights = np.full(SHAPE[:2], random.uniform(0.01, 0.04))
        if random.random() < 0.3:
            weights *= random.uniform(0.3, 2, weights.shape)
        energy += (weights if np.ptp(weights) else weights[0, 0]) * norm(linear_map)
        weights = np.pad(weights, margin[:2], "symmetric")
        matrices = pixel_matrices(on_domain, u, shape)
        total += weights.ravel() @ cp.hstack([at_pixel(m) for m in matrices])
    if seed % 3 == 0:
        energy += data_terms.box(0.25, 0.75)
        constraints += [u >= 0.25, u <= 0.75]
    least = cp.Problem(cp.Minimize(total), constraints).solve(cp.CLARABEL)

    most = 100_000 if seed == 16 else 8000  # that energy converges slowly
    solution = ob.solve(problem, energy, tolerance=3e-4, max_iterations=most)
    # The margin that a blur adds is not returned, so it is left to CVXPY.
    known = domain.crop(np.arange(u.size).reshape(shape)).ravel()
    near = cp.abs(u[known] - solution.image.ravel()) <= 2e-5
    reached = cp.Problem(cp.Minimize(total), [*constraints, near]).solve(cp.CLARABEL)
    assert reached == pytest.approx(least, rel=1e-3, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("operator", "weight"),
    [(None, 0.9), (ob.Mask(np.eye(20)), 0.9), (ob.Downscale(2), 0.1), (ob.Bayer(), 0.2)],
    ids=["denoising", "mask", "shrinking", "mosaic"],
)
@pytest.mark.parametrize("s", [1, 1.5])
def test_a_convex_power_of_the_residual_stops_at_cvxpys_minimiser(operator, weight, s):
    clean = photograph("chelsea.png")[50:70, 70:90] / 255
    seen = operator.apply(clean) if operator else clean
    noisy = seen + np.random.default_rng(0).normal(0, 0.08, seen.shape)
    problem = ob.Problem(noisy, 20, **({"operator": operator} if operator else {}))
    energy = data_terms.power(s) + weight * norms.frobenius(GRADIENT)
    u = cp.Variable(clean.size)
    matrix = sp.csr_array(as_matrix(problem.operator.apply, clean.shape))
    residual = matrix @ u - problem.observed.ravel()
    lengths = cp.norm(cp.vstack([residual, np.full(noisy.size, 1e-3)]), axis=0)
    slopes = [sp.kron(d, np.eye(3)[[c]]) @ u for d in differences(20, 20) for c in range(3)]
    total = cp.sum(lengths**s) / s + weight * cp.sum(cp.norm(cp.vstack(slopes), axis=0))
    cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL)
    exact = ob.score(clean, u.value.reshape(clean.shape))["psnr"]
    for compiled in (True, False):
        solution = ob.solve(problem, energy, compiled=compiled)
        assert solution.converged
        assert ob.score(clean, solution.image)["psnr"] == pytest.approx(exact, abs=0.02)


def test_the_value_of_an_infimal_term_is_its_least_over_fields():
    image, field = picture(*SHAPE[:2]), cp.Variable(2 * np.prod(SHAPE))
    first = cp.reshape(GRADIENT.apply(image).ravel() - field, (2, -1), "C")
    strain = as_matrix(ob.SymmetrisedDerivative().apply, (2, *SHAPE)) @ field
    second = cp.reshape(strain, (4, -1), "C")
    cost = cp.sum(cp.norm(first, axis=0)) + 0.7 * cp.sum(cp.norm(second, axis=0))
    tgv = ob.infimal(norms.l21(GRADIENT), 0.7 * norms.l21(ob.SymmetrisedDerivative()))
    assert tgv(image) == pytest.approx(cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL), rel=1e-3)


def test_an_infimal_term_keeps_the_weights_of_its_derivatives():
    """With a weight of 0 on the differences down, only a row's own variation costs anything."""
    across = norms.power(GRADIENT, 1, "entry", weights=[1, 0])
    stripes = np.tile(np.array([0.0, 1, 0, 1])[:, None, None], (1, 6, 3))
    assert ob.infimal(across, norms.l1(GRADIENT))(stripes) == pytest.approx(0, abs=1e-6)


COUPLED = GRADIENT @ ob.ColourTransform(C1)
WIDE = ob.Stencil(np.random.default_rng(0).normal(0, 0.2, (2, 5, 4)))
OWN = ob.Norm(lambda x, t: x / (1 + 2 * t), lambda x: (x * x).sum())
VARIED = {
    "colours": 0.03 * norms.l21(GRADIENT) + 0.05 * norms.spectral(COUPLED),
    "three singular values": 0.03 * norms.nuclear(ob.Hessian(), per="pixel")
    + data_terms.box(0.2, 0.8),
    "field": 0.1 * ob.infimal(norms.l21(GRADIENT), norms.huber(ob.SymmetrisedDerivative(), 0.02)),
    "stencil": 0.1 * norms.l1(WIDE) ** 1.3 + data_terms.poisson(),
    "third order": 0.05 * norms.power(ob.Differences(3), 1, "entry", 0.01) + data_terms.l1(),
    "own beside": 0.05 * norms.frobenius(GRADIENT) + 0.2 * OWN(COUPLED),
    "not convex": 0.1 * norms.log(COUPLED, 0.2, "channel") + 0.05 * norms.l21(GRADIENT) ** 0.9,
    "gap": 0.03 * norms.eigenvalue_gap(GRADIENT) + 0.05 * norms.squared(GRADIENT),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIED)
@pytest.mark.parametrize("size", [(1, 1), (1, 9), (7, 1), (2, 3), (5, 17), (23, 41), (12, 128)])
def test_compiled_and_reference_paths_agree(name, size):
    noisy = ob.add_noise(picture(*size), 20, noise="rgb")
    for image in (noisy, noisy[..., 0]):
        problem, stop = ob.Problem(image, 20), {"tolerance": 1e-9, "max_iterations": 24}
        fast, plain = (ob.solve(problem, VARIED[name], **stop, compiled=c) for c in (True, False))
        np.testing.assert_allclose(fast.image, plain.image, atol=2e-5)
    assert np.ptp(fast.image, axis=2).max() < 1e-5


def recent_energies(guide):
    """Between them, they take every path through the code for links, banks and linearised terms."""
    bank, links = ob.Filters(np.tile(TAPS, (3, 2, 3, 1))[:13]), ob.NonLocal(guide, 4, 0.2)
    return {
        "links": 0.02 * norms.l21(links) + 0.01 * norms.huber(links, 0.1) - 0.005 * norms.l1(links),
        "tensors": 0.03 * norms.nuclear(ob.NonLocalPatches(guide, 4, 0.2) @ GRADIENT),
        "patches": 0.03 * norms.nuclear(ob.Patches([[0.2, 0.7], [0, 0.1]]) @ GRADIENT),
        "steered": 0.05
        * ob.infimal(norms.l21(ob.Directional(guide) @ GRADIENT), norms.l1(GRADIENT)),
        "banks": guide[..., 0] * 0.01 * norms.log(bank, 0.3, "entry", weights=np.arange(13) / 9)
        + 0.02 * norms.l21(ob.Wavelets("db2", 2) @ ob.ColourTransform(C1[:2])),
        "ridges": 0.002 * (norms.huber(bank, 0.2, "entry") - norms.tukey(bank, 5)),
        "beside": 0.002 * norms.charbonnier(bank, 0.2, "entry")
        + 0.005 * norms.welsch(GRADIENT, 0.2)
        + 0.02 * norms.spectral(ob.Hessian(), per="channel") ** 0.8,
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", recent_energies(picture(1, 1)))
def test_both_paths_and_any_threads_agree_on_links_banks_and_gradients(name, monkeypatch):
    monkeypatch.setattr(threads, "_MIN_BAND_PIXELS", 100)
    for size in ((1, 1), (2, 3), (5, 128), (150, 21)):
        problem = ob.Problem(ob.add_noise(picture(*size), 20, noise="rgb"), 20)
        energy, count = recent_energies(picture(*size, seed=1))[name], 120 if size == (2, 3) else 16
        with threads.thread_limit(1):
            fast, plain = (
                ob.solve(problem, energy, 1e-9, count, compiled=c) for c in (True, False)
            )
        # Majorisation and quasi-Newton steps amplify rounding errors.
        np.testing.assert_allclose(
            fast.image, plain.image, atol=2e-4 if count > 16 or name == "ridges" else 2e-5
        )
    with threads.thread_limit(3):
        assert np.array_equal(ob.solve(problem, energy, 1e-9, count).image, fast.image)


@pytest.mark.parametrize("name", ["not convex", "gap"])
def test_both_paths_majorise_alike(name):
    problem = ob.Problem(ob.add_noise(picture(9, 19), 20, noise="rgb"), 20)
    stop = {"tolerance": 1e-9, "max_iterations": 120}
    fast, plain = (ob.solve(problem, VARIED[name], **stop, compiled=c) for c in (True, False))
    np.testing.assert_allclose(fast.image, plain.image, atol=2e-4)
    assert np.abs(fast.image - ob.solve(problem, VARIED[name], 1e-9, 16).image).max() > 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("operator", OPERATORS[1:], ids=lambda each: type(each).__name__)
@pytest.mark.parametrize("name", ["colours", "three singular values", "own beside"])
def test_both_paths_agree_under_operators(name, operator):
    problem = posed(operator, np.random.default_rng(0))
    fast, plain = (ob.solve(problem, VARIED[name], 1e-9, 40, compiled=c) for c in (True, False))
    np.testing.assert_allclose(fast.image, plain.image, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "operator"),
    [(name, None) for name in VARIED] + [("colours", each) for each in OPERATORS[2:6]],
)
def test_any_number_of_threads_gives_the_same_bits(name, operator, monkeypatch):
    monkeypatch.setattr(threads, "_MIN_BAND_PIXELS", 100)
    noisy, results = ob.add_noise(picture(250, 21), 30), []
    problem = ob.Problem(noisy, 30, **({"operator": operator} if operator else {}))
    for count in (1, 2, 5):
        with threads.thread_limit(count):
            assert len(threads.bands(250, 21)) == count
            results.append(ob.solve(problem, VARIED[name], 1e-9, 96).image)
    assert np.array_equal(results[0], results[1]) and np.array_equal(results[0], results[2])


@pytest.mark.slow
@pytest.mark.parametrize("operator", [*OPERATORS[3:6], ob.Downscale(3), ob.Downscale(4)])
def test_a_basis_bounds_its_operator_and_the_laplacian(operator):
    """Otherwise the steps could be too long."""
    domain, shape = operator.unbounded(), (12, 12, 1)
    basis = BASES[type(domain)](domain, np.zeros(shape))
    forward, change = as_matrix(domain.apply, shape), as_matrix(GRADIENT.apply, shape)
    nothing = np.zeros_like(domain.apply(np.zeros(shape)))
    for share in (1e-3, 1.0):
        factors = 1 / (basis.gain + share * basis.laplacian)
        inverse = as_matrix(lambda x, f=factors: basis.solve(x, nothing, f)[0], shape)
        product = inverse @ (forward.T @ forward + share * change.T @ change)
        assert 0.9 < np.linalg.eigvals(product).real.max() < 1.001


@pytest.mark.slow
def test_the_default_stop_is_within_two_hundredths_of_a_decibel(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.energies import ENERGIES

    clean = photograph("astronaut.png")[30:94, 80:144] / 255
    problem = ob.Problem(ob.add_noise(clean, 40), 40)
    assert len(ENERGIES) == 10
    for name, energy in ENERGIES.items():
        quick, slow = ob.solve(problem, energy), ob.solve(problem, energy, 1e-6, 4000)
        assert quick.converged and slow.iterations > 3 * quick.iterations, name
        gap = ob.score(clean, quick.image)["psnr"] - ob.score(clean, slow.image)["psnr"]
        assert abs(gap) < 0.02, name


NOT_CONVEX = {
    "power": (
        0.1 * norms.frobenius(GRADIENT) ** 0.7 + 0.02 * norms.huber(ob.Hessian(), 0.05),
        norms.frobenius(GRADIENT) + 0.1 * norms.huber(ob.Hessian(), 0.05),
    ),
    "log": (0.2 * norms.log(GRADIENT, 0.1), norms.frobenius(GRADIENT)),
    "entries": (0.03 * norms.power(GRADIENT, 0.5, "entry"), norms.l1(GRADIENT)),
    "gap": (0.15 * norms.eigenvalue_gap(GRADIENT), norms.spectral(GRADIENT)),
    "count": (0.03 * norms.l0(GRADIENT), norms.frobenius(GRADIENT)),
}


@pytest.mark.slow
@pytest.mark.parametrize("operator", [None, ob.CircularBlur(SKEW_KERNEL), ob.Bayer()])
@pytest.mark.parametrize("name", NOT_CONVEX)
def test_a_non_convex_solve_only_descends_and_ends_below_every_convex_one(name, operator):
    (energy, convex), clean = NOT_CONVEX[name], photograph("astronaut.png")[40:64, 90:114] / 255
    noisy = ob.add_noise(operator.apply(clean) if operator else clean, 30)
    problem = ob.Problem(noisy, 30, **({"operator": operator} if operator else {}))
    seen = []

    def watch(step):
        seen.append((step.energy, energy.energy(problem, step.image)))

    image = ob.solve(problem, energy, max_iterations=1000, callback=watch).image
    reported, true = np.transpose(seen)
    assert len(seen) > 2 and (np.diff(reported) < 0).all()
    np.testing.assert_allclose(reported, true, rtol=1e-4)
    rivals = (ob.solve(problem, w * convex, 1e-4, 2000).image for w in np.geomspace(0.01, 1, 15))
    assert (
        energy.energy(problem, image) == true[-1] < min(energy.energy(problem, u) for u in rivals)
    )


@pytest.mark.slow
@pytest.mark.parametrize("operator", [OPERATORS[k] for k in (0, 1, 2, 3, 5, 6)])
def test_a_difference_of_norms_ends_where_its_convex_bound_is_least(operator):
    problem, seen = posed(operator, np.random.default_rng(0)), []
    energy = 0.03 * (norms.l1(GRADIENT) - 0.5 * norms.l21(GRADIENT))
    image = ob.solve(problem, energy, 1e-6, callback=lambda step: seen.append(step.energy)).image
    slopes, u = GRADIENT.apply(image.astype(float)), cp.Variable(image.size)
    tangent = (slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-4)).ravel()
    residual = as_matrix(problem.operator.apply, SHAPE) @ u - problem.observed.ravel()
    change = as_matrix(GRADIENT.apply, SHAPE) @ u
    bound = cp.sum_squares(residual) / 2 + 0.03 * (cp.norm1(change) - 0.5 * tangent @ change)
    assert (np.diff(seen) < 0).all() and seen[-1] == pytest.approx(energy.energy(problem, image))
    assert seen[-1] == pytest.approx(cp.Problem(cp.Minimize(bound)).solve(cp.CLARABEL), rel=1e-3)


@pytest.mark.compiles
def test_a_grid_compiles_once(capsys):
    def solve(k):
        taps = ob.Stencil([[0.11 * k, -0.7, 0.3]]) @ ob.ColourTransform([[0.13 * k, 0.21, -0.6]])
        energy = 0.01 * k * norms.huber(taps, 0.1 * k) + norms.l21(GRADIENT) ** (1 + 0.1 * k)
        return ob.solve(ob.Problem(picture(5 + k, 9 * k), 20), energy).image

    solve(1)
    compiled = len(machine_code.loaded)
    assert capsys.readouterr().err.count("Compiling") == 1
    solve(2), solve(3)
    assert len(machine_code.loaded) == compiled and not capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.compiles
def test_processes_share_stored_code_and_replace_a_damaged_file():
    program = (
        "import opp_bench as ob; print(ob.solvers.pdvtv(ob.Problem([[0, 1.0]], 9), 0.1).image)"
    )

    def run(count):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started = [
            subprocess.Popen([sys.executable, "-c", program], **options) for _ in range(count)
        ]
        return [each.communicate() for each in started]

    (first, said), (second, also) = run(2)
    assert first and first == second and "Compiling" in said + also
    assert run(1) == [(first, "")]
    for path in (home() / "compiled").iterdir():
        path.write_bytes(path.read_bytes()[:-40])
    assert run(1) == [(first, said or also)]
