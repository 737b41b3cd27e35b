import numpy as np
import pytest

from jxva.numerics.triangular import cholesky, lower_inverse


def test_a_batch_is_factored_and_inverted_as_numpy_does():
    samples = np.random.default_rng(1).normal(size=(5, 2, 3, 7))
    matrices = samples @ samples.swapaxes(-1, -2)
    roots = np.linalg.cholesky(matrices)
    assert np.asarray(cholesky(matrices)) == pytest.approx(roots, abs=1e-12)
    assert np.asarray(lower_inverse(roots)) == pytest.approx(np.linalg.inv(roots), abs=1e-12)
