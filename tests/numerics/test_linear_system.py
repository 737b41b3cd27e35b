import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jxva.numerics.linear_system import solve


@pytest.mark.parametrize("size", [1, 7, 96, 97])
def test_it_solves_as_lapack_does_whatever_the_order_and_scale_of_the_rows(size):
    rng = np.random.default_rng(size)
    matrix = rng.permutation(np.tril(rng.normal(size=(size, size))) + 5 * np.eye(size))
    matrix, right = matrix * 10.0 ** rng.integers(-4, 4, (size, 1)), rng.normal(size=size)
    expected = np.linalg.solve(matrix, right)
    assert jax.jit(solve)(matrix, right) == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())


def test_its_derivatives_are_those_of_lapacks_solution():
    matrix, right = np.random.default_rng(0).normal(size=(4, 4)), np.arange(4.0)
    ours, lapacks = (
        jax.jit(jax.hessian(lambda a, f=f: f(a, right + a[0]).sum()))(matrix) for f in (solve, jnp.linalg.solve)
    )
    np.testing.assert_allclose(ours, lapacks, rtol=1e-9, atol=1e-11)


def test_a_singular_system_has_no_finite_solution():
    assert not np.isfinite(jax.jit(solve)(np.ones((2, 2)), np.array([1.0, 2.0]))).all()
