"""Code that was written for NumPy, on the tensors that training gives it."""

import math
import subprocess
import sys

import numpy as np
import pytest

import opp_bench as ob

torch = pytest.importorskip("torch", reason="needs the extra `learned`")

from opp_bench.energy.training.tensors import KeepingGradients, as_learnable  # noqa: E402

RANDOM = np.random.default_rng(0)
VALUES, MATRIX = RANDOM.uniform(0.5, 1.5, (2, 3, 4)), RANDOM.normal(size=(4, 4))


def in_place(x):
    y = np.exp(x)
    y -= y.mean()
    z = np.zeros_like(x)
    z[0, 1:] = y[1, :2]
    z[1] += 2
    return z


FORMULAS = [
    "np.exp(x) + np.sqrt(x) * np.abs(1 - x) / np.log1p(x) ** 2 - np.tanh(-x)",
    "np.maximum(x, 1) + np.minimum(MATRIX[0], x) + np.clip(x, 0.8, 1.2) + x.clip(0.9, None)",
    "np.where(x > 1, x, 0) + np.hypot(x, 2) + 2**x + np.float64(3) * x + [1, 2, 3, 4] * x",
    "np.concatenate([x, VALUES], axis=1) * np.concatenate([[1.0], x[0, 0, 1:]])",
    "np.stack([x[0, 0, 0], 1.0, x[1, 1, 1]]) * np.stack([x, VALUES], axis=-1).sum()",
    "np.pad(x, 1) + np.pad(x, [(1, 1), (0, 2), (2, 0)], mode='symmetric')",
    "np.pad(x[0], (2, 1), constant_values=3) + np.pad(x[1], (1, 2), 'edge')",
    "np.einsum('fij,jk->fik', x, MATRIX) + np.tensordot(x, MATRIX, 1) + np.dot(x, MATRIX)",
    "np.tensordot(VALUES, x, ((0, 2), (0, 2))) + np.outer(x[0, :, 0], [1, 2, 3])",
    "x / np.linalg.norm(x, axis=(1, 2), keepdims=True) + np.linalg.norm(x)",
    "x - x.mean(axis=(1, 2), keepdims=True) + x.sum(0) + x.max(axis=0) + x.std() + x.prod(1)[0]",
    "x.reshape(-1, 4) @ MATRIX + (MATRIX @ x.reshape((6, 4)).T).T + x.size + len(x)",
    "x[::-1, None, [0, 2], 1:] + x[..., ::-2].sum() + x[VALUES > 1].sum() + x[x > 1].min()",
    "x.transpose(2, 0, 1) + np.moveaxis(x, -1, 0) + x[0].transpose(1, 0)[:, None]",
    "np.flip(x, 1) + np.roll(x, 1, axis=2) + np.rot90(x, 2, (1, 2)) + np.cumsum(x, axis=1)",
    "np.tile(x[0], (2, 1)) + x[1].repeat(2, axis=0) + np.vstack([x[0], VALUES[0]])",
    "np.linalg.inv(np.diag(x[0, 0]) + MATRIX) + np.kron(x[0, :2, :2], np.eye(2))",
    "np.expand_dims(x, 0).squeeze().astype(float).copy().ravel() + np.append(x[0], x[1])",
    "np.convolve(x[0, 0], x[1, 0, :2], 'same') + np.convolve(x[0, 0], [1, 2, 3])[1:-1]",
    "sum(row * np.broadcast_to(x[0, 0], (3, 4)) for row in x) * max(x[0, 0, 0], 0.1)",
    "in_place(x)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_has_numpys_value_and_its_derivative(formula):
    def function(x):
        return eval(formula, {**globals(), "x": x})

    leaf = torch.tensor(VALUES, requires_grad=True)
    with KeepingGradients():
        found, expected = function(as_learnable(leaf)), function(VALUES.copy())
    assert found.shape == expected.shape
    np.testing.assert_allclose(found.detach(), expected, rtol=1e-9)
    weights, move = (np.random.default_rng(1).normal(size=a.shape) for a in (expected, VALUES))
    (gradient,) = torch.autograd.grad((found * weights).sum(), leaf)
    change = (function(VALUES + 1e-6 * move) - function(VALUES - 1e-6 * move)) / 2e-6
    assert (gradient.numpy() * move).sum() == pytest.approx((change * weights).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        ("np.asarray(x)", "np.stack"),
        ("np.array([x[0], x[1]])", "np.stack"),
        ("float(x[0])", "Use the number as it is"),
        ("x[0].item()", "Use the number as it is"),
        ("math.exp(x[0])", "write np.exp"),
        ("np.fft.fft(x)", "np.fft.fft cannot be differentiated"),
        ("np.floor(x)", "np.floor cannot be differentiated"),
        ("np.add.reduce(x)", "np.add.reduce cannot be differentiated"),
        ("np.sum(x, where=True)", "plainest form"),
        ("a = np.zeros(2); a += x", "a = a . b"),
        ("a = np.zeros(2); a[:] = x", "np.stack"),
    ],
)
def test_what_would_cut_the_gradient_is_refused(code, advice):
    x = as_learnable(torch.ones(2, requires_grad=True))
    with pytest.raises(ob.InputError, match=advice):
        exec(code, {"x": x, "np": np, "math": math})


def test_pytorch_treats_it_as_any_tensor():
    leaf = torch.tensor(VALUES, requires_grad=True)
    x = as_learnable(leaf)
    assert type(torch.exp(x)) is type(torch.ones(4) * x) is torch.Tensor
    assert (x.size(1), x.max(dim=0).values.shape, x.transpose(0, 2).shape) == (3, (3, 4), (4, 3, 2))
    torch.nn.functional.conv2d(torch.ones(1, 3, 4).double(), x[:, None]).sum().backward()
    assert (leaf.grad == 1).all()
    assert f"{x[0, 0, 0]:.3f}" == f"{VALUES[0, 0, 0]:.3f}"


def test_pytorchs_conversions_of_an_array_keep_the_gradient_or_say_what_does():
    leaf = torch.ones(2, requires_grad=True)
    x = as_learnable(leaf)
    with KeepingGradients():
        total = torch.tensor(x, dtype=torch.float64).sum() + torch.as_tensor([x[0], 5.0]).sum()
    assert torch.autograd.grad(total, leaf)[0].tolist() == [2, 1]
    with pytest.raises(ob.InputError, match=r"torch\.as_tensor"), KeepingGradients():
        torch.from_numpy(x)


def test_a_formula_shows_the_plain_values():
    def energy(p):
        return p[0] * ob.norms.huber(ob.Stencil(p[None]), p[1]) + ob.data_terms.power(p[2])

    values = np.array([0.5, 0.25, 1.5])
    learned = as_learnable(torch.tensor(values, requires_grad=True))
    assert str(energy(learned)) == str(energy(values))


def test_an_energy_without_tensors_does_not_import_pytorch():
    code = (
        "import sys, opp_bench as ob;"
        "ob.solve(ob.Problem([[0., 1.]], 20), ob.norms.l1(ob.Stencil([[1, -1]])), compiled=False);"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
