"""The deep solver: its two schemes, and its training."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

from jxva.deal import DeepBSDE
from jxva.deal.bsde import BSDE, GeometricBrownian, solve_bsde
from jxva.deal.deep import Perceptron
from jxva.errors import InputError, SolverError

SOLVER = DeepBSDE(steps=16, paths=2**15, iterations=3000, network=functools.partial(Perceptron, width=16, depth=2))


def two_rates(borrow, t, x, y, z):
    hedge = z.sum() / 0.2
    return -0.01 * y - 0.04 * hedge + (borrow - 0.01) * jnp.maximum(hedge - y, 0)


def spread(x):
    return jnp.maximum(x[0] - 95, 0) - 2 * jnp.maximum(x[0] - 105, 0)


def bergman(borrow=0.06):
    return BSDE(GeometricBrownian([100.0], 0.2, 0.05), Partial(two_rates, np.asarray(borrow)), spread, 0.25)


def using(**settings):
    return dataclasses.replace(SOLVER, **settings)


@pytest.fixture(scope="module")
def solution():
    return solve_bsde(bergman(), SOLVER, sensitivities=True)


def test_forward_scheme_solves_bergmans_spread(solution):
    # Ruijter and Oosterlee (2015): Y = 2.9584544 and Z = 0.55319.
    assert abs(solution.value - 2.9584544) <= solution.error < 0.015
    assert float(solution.delta[0]) == pytest.approx(0.55319 / 20, abs=0.003)


def test_training_stops_by_itself_and_keeps_its_losses(solution):
    training = solution.details["training"]
    assert training.settled
    assert 50 * len(training.losses) == training.iterations < SOLVER.iterations
    assert training.losses[-1] < training.untrained_loss / 4


@pytest.mark.slow
def test_a_training_that_is_cut_short_saved_and_resumed_ends_the_same(solution, tmp_path):
    whole, seen = solution.details["training"], []

    with pytest.warns(RuntimeWarning, match="limit of 100 iterations"):
        using(iterations=100, progress=seen.append).train(bergman()).save(tmp_path / "net.npz")
    assert [(progress.iterations, progress.loss) for progress in seen] == [
        (50, whole.losses[0]),
        (100, whole.losses[1]),
    ]
    resumed = solve_bsde(bergman(), using(resume=tmp_path / "net.npz"))
    np.testing.assert_array_equal(resumed.details["training"].losses, whole.losses)
    assert resumed.value == solution.value
    assert [file.name for file in tmp_path.iterdir()] == ["net.npz"]


@pytest.mark.slow
def test_a_settled_network_is_not_trained_again_unless_the_problem_has_changed(solution):
    whole, seen = solution.details["training"], []
    solver = using(resume=whole, progress=seen.append)
    assert solve_bsde(bergman(), solver).value == solution.value
    assert not seen
    moved = solve_bsde(bergman(borrow=0.01), solver)
    assert seen[0].loss < whole.losses[0]
    assert abs(moved.value - 2.764854) <= moved.error < 0.015  # Black and Scholes at 1%


def test_divergence_is_reported_and_not_saved(tmp_path):
    exploding = bergman(borrow=1e30)
    with pytest.raises(SolverError, match="training diverged"):
        solve_bsde(exploding, SOLVER)
    with pytest.raises(SolverError, match="not written"):
        SOLVER.train(exploding).save(tmp_path / "net.npz")


def test_files_that_are_not_this_network_are_refused(solution, tmp_path):
    arrays = solution.details["training"].arrays()
    (tmp_path / "text.npz").write_text("weights")
    np.savez(tmp_path / "pickle.npz", jxva_network_format=1, weights=np.array([{}]))
    np.savez(tmp_path / "newer.npz", jxva_network_format=2, **arrays)
    np.savez(tmp_path / "wider.npz", jxva_network_format=1, **{**arrays, "fit.network.biases.0": np.zeros(99)})
    messages = {"text": "not a network", "pickle": "not a network", "newer": "format 2", "wider": "another network"}
    for name, message in {**messages, "absent": "cannot be read"}.items():
        with pytest.raises(InputError, match=message):
            using(resume=tmp_path / f"{name}.npz").train(bergman())


@pytest.mark.slow
def test_backward_scheme_exercises_an_american_put():
    # 4.4867 by finite differences; with no early exercise it is 3.844.
    put = BSDE(
        GeometricBrownian([36.0], 0.2, 0.06),
        driver=lambda t, x, y, z: -0.06 * y,
        terminal=lambda x: jnp.maximum(40 - x[0], 0),
        maturity=1.0,
        exercise="american",
    )
    solution = solve_bsde(put, using(steps=48))
    assert float(solution.value) == pytest.approx(4.4867, rel=3e-3)
    assert abs(solution.value - 4.4867) <= solution.error
    with pytest.raises(InputError, match="forward scheme cannot exercise"):
        solve_bsde(put, using(scheme="forward"))
