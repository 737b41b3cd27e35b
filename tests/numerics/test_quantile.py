import numpy as np
import pytest

from jxva.numerics.quantile import Exceedances, tail


def streamed(values, block=512):
    first, *others = (tail(values[:, start : start + block]) for start in range(0, values.shape[1], block))
    counts = Exceedances.starting_with(first)
    for each in others:
        counts = counts.add(each)
    return counts.quantile(0.95, values.shape[1])


def test_it_is_the_quantile_of_all_blocks_together():
    values = np.random.default_rng(0).lognormal(size=(20, 50_000))
    assert streamed(values) == pytest.approx(np.quantile(values, 0.95, axis=1), rel=0.006)


@pytest.mark.parametrize("paths", [32, 100, 512, 700])
def test_few_paths_give_a_value_of_the_right_rank(paths):
    values = np.random.default_rng(1).normal(size=(20, paths))
    above = (values > streamed(values)[:, None]).sum(-1)
    assert np.abs(above - 0.05 * paths).max() <= 2


def test_equal_values_hold_the_quantile():
    normal = np.random.default_rng(2).normal(size=20_000)
    values = np.stack([np.maximum(normal - 2.2, 0), np.minimum(normal, 1.0), np.full_like(normal, 7.0)])
    assert streamed(values).tolist() == [0.0, 1.0, 7.0]
