import jax
import numpy as np


def assert_gradient_matches(function, x, step=1e-6, rtol=1e-6):
    """Against central differences, by each element. `step` is relative to the largest element."""
    x = np.asarray(x, float)
    value_and_gradient = jax.jit(jax.value_and_grad(function))
    h = step * np.abs(x).max()
    moves = h * np.eye(x.size).reshape(x.size, *x.shape)
    differences = np.array([value_and_gradient(x + m)[0] - value_and_gradient(x - m)[0] for m in moves]) / (2 * h)
    assert np.abs(differences).max() > 0
    np.testing.assert_allclose(value_and_gradient(x)[1].ravel(), differences, atol=rtol * np.abs(differences).max())
    assert np.isfinite(value_and_gradient(np.zeros_like(x))[1]).all()
