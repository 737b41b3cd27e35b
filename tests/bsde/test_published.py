"""The solvers from the literature, on small problems and with no correction."""

import ast
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jxva import bsde
from jxva.bsde import published
from jxva.bsde.problems import closed_forms
from jxva.errors import InputError, SolverError

CASE = closed_forms.burgers(2)
STEPWISE = {"steps": 8, "iterations": 150, "batch": 128, "pool": 2048}
SOLVERS = {
    "ehj": bsde.EHanJentzen(steps=8, iterations=400, start=(0.0, 0.2), readout=200),
    "dbdp1": bsde.DBDP(1, **STEPWISE),
    "dbdp2": bsde.DBDP(2, **STEPWISE),
    "splitting": bsde.DeepSplitting(**STEPWISE),
    "raissi": bsde.Raissi(steps=8, iterations=300, batch=16),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVERS)
def test_each_finds_y_and_z_for_every_seed_at_once(name):
    # The terminal condition's mean is 0.70, and the driver takes it to 0.5.
    def results(seed):
        solution, x = bsde.solve(CASE.problem, SOLVERS[name], seed=seed, correct=False), jnp.array([0.3, -0.5])
        return solution.value, solution.y(0.5, x), solution.z(0.5, x), solution.history["loss"]

    values, y, z, losses = jax.jit(jax.vmap(results))(np.arange(2))
    assert values[0] != values[1]
    np.testing.assert_allclose(values, 0.5, atol=0.03)
    np.testing.assert_allclose(y, 0.5887, atol=0.04)
    np.testing.assert_allclose(z, 0.1712, atol=0.05)
    assert (losses[:, -20:].mean(1) < losses[:, 0]).all()


@pytest.mark.slow
def test_dbdp_reflects():
    # Longstaff and Schwartz's first put: 4.44 with ten dates, and 3.844 with one.
    put = bsde.BSDE(
        bsde.GeometricBrownian([36.0], 0.2, 0.06),
        lambda t, x, y, z: -0.06 * y,
        lambda x: jnp.maximum(40 - x[0], 0),
        1.0,
    )
    solution = bsde.solve(replace(put, exercise=8), SOLVERS["dbdp1"], correct=False)
    assert float(solution.value) == pytest.approx(4.43, abs=0.1)
    assert (float(solution.y(0.5, [30.0])), float(solution.z(0.5, [30.0])[0])) == pytest.approx((10.0, -6.0))


@pytest.mark.gradient
@pytest.mark.slow
def test_picard_is_within_its_error_and_has_the_gradient_of_its_own_runs():
    def solved(strength):
        problem = replace(CASE.problem, driver=lambda *at: strength * CASE.problem.driver(*at))
        solution = bsde.solve(problem, bsde.MultilevelPicard(levels=3, base=8, runs=32))
        return solution.value, solution.error

    (values, errors), slopes = jax.jit(jax.vmap(jax.value_and_grad(solved, has_aux=True)))(
        np.array([0.999, 1.0, 1.001])
    )
    assert abs(values[1] - 0.5) < errors[1] < 0.1  # mostly the change from two levels
    assert float(slopes[1]) == pytest.approx(float(values[2] - values[0]) / 0.002, rel=1e-4)


def test_a_descent_that_blows_up_keeps_its_last_sound_model():
    model, history = bsde.minimise(lambda w, key: jnp.log(w), jnp.ones(()), optax.sgd(0.3), 6, jax.random.key(0))
    assert np.isfinite(history["loss"]).tolist() == [True] * 3 + [False] * 3
    assert float(model) == pytest.approx(0.7 - 0.3 / 0.7)


def test_a_failed_training_says_what_it_saw():
    class Failing(bsde.AbstractSolver):
        def approximate(self, problem, seed):
            return bsde.Approximation(CASE.y, history={"loss": np.array([2.0, 0.5, np.nan])})

    problem = replace(CASE.problem, terminal=lambda x: jnp.sqrt(x[0]))
    with pytest.raises(
        SolverError, match=r"stage 3 of 3: .* at best 0\.5.* terminal condition is not finite on [45]"
    ) as seen:
        bsde.solve(problem, Failing())
    assert float(seen.value.solution.uncorrected) == 0.5


@pytest.mark.parametrize(
    ("solver", "changes", "message"),
    [
        (bsde.DBDP(3), {}, "variant: must be 1 or 2"),
        (bsde.DBDP(steps=10), {"exercise": 4}, "multiple of the 4 dates"),
        (bsde.DeepSplitting(pool=10**7), {}, "pool: .* fit in memory"),
        (bsde.Raissi(iterations=0.5), {}, "iterations: must be a whole number"),
        (bsde.EHanJentzen(), {"exercise": "american"}, "does not handle reflection"),
        (bsde.MultilevelPicard(levels=6, base=20), {}, "normals a run"),
        (bsde.MultilevelPicard(), {"process": closed_forms.riccati(2).problem.process}, "long steps are exact"),
    ],
)
def test_refusals(solver, changes, message):
    with pytest.raises(InputError, match=message):
        bsde.solve(replace(CASE.problem, **changes), solver)


def test_they_use_the_public_names_alone():
    for file in Path(published.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jxva."):
                assert node.module.startswith(published.__name__), file
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "bsde":
                assert node.attr in bsde.__all__, file
