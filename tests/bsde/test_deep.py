"""The deep solver: its schemes, and its training."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

from jxva import bsde
from jxva.bsde.deep.continuity import is_continuous
from jxva.bsde.problems import closed_forms
from jxva.deal import DeepBSDE
from jxva.deal.bsde import BSDE, GeometricBrownian, solve_bsde
from jxva.deal.deep import Perceptron
from jxva.errors import InputError, SolverError

SOLVER = DeepBSDE(
    steps=16, paths=2**15, iterations=3000, scheme="forward", network=functools.partial(Perceptron, width=16, depth=2)
)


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


def test_divergence_is_explained_and_the_last_sound_network_kept(solution, tmp_path):
    whole = solution.details["training"]
    with pytest.raises(SolverError, match=r"diverged after 50 iterations: the first loss was .* stiff") as seen:
        solve_bsde(bergman(borrow=1e30), using(resume=whole))
    kept = seen.value.solution.details["training"]
    assert kept.diverged
    assert len(seen.value.solution.history["loss"]) == 1
    assert eqx.tree_equal(kept.fit.network, whole.fit.network)
    kept.save(tmp_path / "net.npz")
    assert np.load(tmp_path / "net.npz")["history"].size == 0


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
    solution = solve_bsde(put, using(steps=24, paths=2**13, scheme="backward"))
    assert float(solution.value) == pytest.approx(4.4867, rel=3e-3)
    assert abs(solution.value - 4.4867) <= solution.error
    with pytest.raises(InputError, match="forward scheme cannot exercise"):
        solve_bsde(put, using(scheme="forward"))


def errors_along_paths(case, solution):
    """Of Y and Z, as shares of their sizes."""
    paths = solution.paths(128, steps=7)
    exact = jax.jit(jax.vmap(jax.vmap(lambda t, x: (case.y(t, x), case.problem.z_of(case.y, t, x)), (None, 0))))
    y, z = map(np.asarray, exact(paths.times, paths.x))
    return np.sqrt(np.mean((paths.y - y) ** 2) / y.var()), np.sqrt(np.mean((paths.z - z) ** 2) / np.mean(z**2))


BRIEF = bsde.DeepBSDE(steps=10, batch=32, iterations=400, anneal=False)


@pytest.mark.slow
def test_the_default_scheme_needs_no_features_and_no_64_bits(tmp_path):
    with jax.enable_x64(False):
        case = closed_forms.riccati(14)
        solution = bsde.solve(case.problem, BRIEF, paths=2**12)
        assert solution.value.dtype == np.float32
        assert abs(solution.value - case.reference) < solution.error < 0.02 * case.reference
        assert np.less(errors_along_paths(case, solution), (0.05, 0.1)).all()

        dataclasses.replace(BRIEF, iterations=200).train(case.problem).save(tmp_path / "net.npz")
        resumed = dataclasses.replace(BRIEF, resume=tmp_path / "net.npz").train(case.problem)
        assert eqx.tree_equal(resumed.fit, solution.details["training"].fit)


@pytest.mark.slow
@pytest.mark.parametrize("make", [closed_forms.spiral, closed_forms.coupled, closed_forms.jumps])
def test_systems_coupling_and_jumps(make):
    case = make(2)
    assert np.less(errors_along_paths(case, bsde.solve(case.problem, BRIEF, correct=False)), (0.05, 0.1)).all()


@pytest.mark.slow
def test_an_obstacle_that_is_not_the_payoff():
    # Left alone, Y = x² − (1 − t). The reference holds it above −1/4 on a grid.
    problem = BSDE(bsde.Brownian([0.0]), lambda t, x, y, z: -2.0, lambda x: x[0] ** 2, 1.0, obstacle=lambda t, x: -0.25)
    solution = bsde.solve(problem, dataclasses.replace(BRIEF, steps=16), correct=False)
    grid = np.linspace(-6, 6, 601)
    values, kernel = grid**2, np.exp(-8 * grid**2) / np.exp(-8 * grid**2).sum()
    for _ in range(15):
        values = np.maximum(np.convolve(values, kernel, "same") - 2 / 16, -0.25)
    found = jax.jit(jax.vmap(solution.y, (None, 0)))(0.0625, np.array([[0.0], [0.5], [0.8]]))
    np.testing.assert_allclose(found, values[[300, 325, 340]], atol=0.05)


@pytest.mark.parametrize(
    ("terminal", "driver", "continuous"),
    [
        (lambda x: jnp.abs(x.max() - 1), lambda x: jnp.abs(x[0]), True),
        (lambda x: x[1] + (x[0] > 0.5), lambda x: 0.0, False),
        (lambda x: x[1], lambda x: jnp.sign(x[0]), False),
    ],
)
def test_steps_are_told_from_kinks(terminal, driver, continuous):
    problem = BSDE(bsde.Brownian(np.zeros(20)), lambda t, x, y, z: driver(x), terminal, 1.0)
    states = np.random.default_rng(0).standard_normal((256, 20))
    assert jax.jit(lambda states: is_continuous(problem, states, jnp.ones(())))(states) == continuous
