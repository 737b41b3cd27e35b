import numpy as np
import pytest
from scipy import special, stats

from jxva.numerics import sobol
from jxva.numerics.bridge import bridge


def uniforms(dimensions, seed, block, paths):
    return special.ndtr(np.asarray(sobol.normals(sobol.direction_numbers(dimensions), seed, block, paths), float))


def test_each_copy_keeps_the_strata_of_sobol_points():
    points = uniforms(40, 3, 0, 64 * sobol.REPLICATES).reshape(40, 64, sobol.REPLICATES)
    assert (np.sort((points * 64).astype(int), 1) == np.arange(64)[:, None]).all()
    cells = (points[0] * 8).astype(int) * 8 + (points[1] * 8).astype(int)
    assert (np.sort(cells, 0) == np.arange(64)[:, None]).all()


def test_blocks_continue_one_sequence():
    whole = uniforms(40, 3, 0, 1024)
    assert np.array_equal(whole[:, 512:], uniforms(40, 3, 1, 512))
    assert abs(np.corrcoef(whole[0], uniforms(40, 4, 0, 1024)[0])[0, 1]) < 0.4


def test_dimensions_past_the_table_are_still_uniform_and_independent():
    points = uniforms(sobol.SOBOL_DIMENSIONS + 8, 1, 0, 1024)[-10:]
    assert min(stats.kstest(row, "uniform").pvalue for row in points) > 1e-3
    assert np.abs(np.corrcoef(points) - np.eye(10)).max() < 0.13


def test_bridge_is_a_rotation_whose_first_normal_is_the_end_point():
    lengths = np.array([0, 0.1, 0.4, 0.05, 1.0, 0.3, 0, 0])
    matrix = bridge(lengths)
    assert matrix @ matrix.T == pytest.approx(np.diag(np.sign(lengths)), abs=1e-6)
    assert np.sqrt(lengths) @ matrix == pytest.approx(np.eye(8)[0] * lengths.sum() ** 0.5, abs=1e-6)
