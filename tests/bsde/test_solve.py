"""`solve` with the regression: the problems with features, transformations, refusals, and the random numbers."""

from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import jxva
from jxva import bsde
from jxva.bsde.correction import guards
from jxva.bsde.grid import shares_of_maturity
from jxva.bsde.noise import even_normals, normals, stream
from jxva.bsde.problems import closed_forms
from jxva.deal import LSM, PDE
from jxva.deal.bsde import BSDE, Brownian, Diffusion, problems, solve_bsde
from jxva.errors import InputError

SMALL = LSM(steps=10, paths=2**12, fit_paths=2**11, degree=1)


@pytest.mark.slow
def test_hjb_matches_the_cole_hopf_formula():
    exact = -np.log(stats.chi2(100).expect(lambda square: 2 / (1 + 2 * square)))
    assert float(solve_bsde(problems.hjb(), SMALL).value) == pytest.approx(exact, rel=5e-4)


@pytest.mark.slow
def test_two_rates_lies_between_independent_bounds():
    solution = solve_bsde(problems.two_rates(), SMALL)
    assert abs(solution.value - bsde.problems.case("two-rates").value) < solution.error < 0.06  # not lending: −0.08


@pytest.mark.slow
@pytest.mark.parametrize(("name", "share"), [("default-risk", 1e-3), ("allen-cahn", 2e-4)])
def test_the_nonlinear_term_is_seen(name, share):
    # Without its cubic term, Allen–Cahn's value is 0.064% higher.
    problem = getattr(problems, name.replace("-", "_"))()
    assert float(solve_bsde(problem, SMALL).value) == pytest.approx(bsde.problems.case(name).value, rel=share)


@pytest.mark.slow
def test_regression_gives_a_system_along_paths():
    case = closed_forms.spiral(1)
    solution = bsde.solve(case.problem, bsde.LSM(steps=8, paths=2**12, fit_paths=2**11), sensitivities=True)
    assert (np.abs(solution.value - case.reference) < solution.error).all()
    np.testing.assert_allclose(solution.delta, jax.jacobian(case.y, 1)(0.0, np.zeros(1)), atol=0.03)
    paths = solution.paths(64, steps=5)
    assert (paths.x.shape, paths.y.shape, paths.z.shape) == ((6, 64, 1), (6, 64, 2), (6, 64, 2, 1))
    exact = jax.vmap(jax.vmap(case.y, (None, 0)))(paths.times, paths.x)
    assert np.std(paths.y - exact) < 0.03
    np.testing.assert_allclose(paths.y[-1], exact[-1])


@pytest.mark.gradient
@pytest.mark.slow
def test_a_new_problem_under_jit_vmap_and_grad():
    # Y = E[X²] exp(−rate), where X is one state with two noises, of total variance 1.
    def value(rate):
        process = Diffusion([1.0], lambda t, x: 0 * x, lambda t, x: jnp.array([[0.6, 0.8]]))
        problem = BSDE(process, lambda t, x, y, z: -rate * y, lambda x: x[0] ** 2, 1.0)
        return solve_bsde(problem, LSM(steps=4, paths=2**12, fit_paths=256, basis="hermite", degree=2)).value

    rates = np.array([0.099, 0.1, 0.101])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(rates)
    np.testing.assert_allclose(values, 2 * np.exp(-rates), rtol=2e-3)
    assert float(slopes[1]) == pytest.approx(float(values[2] - values[0]) / 0.002, rel=1e-3)


def test_derivatives_that_would_be_wrong_are_errors():
    def results(x):
        return guards.once_differentiable(x**2), guards.not_differentiable(jnp.ones(()), x)

    assert jax.grad(lambda x: jax.jit(results)(x)[0])(3.0) == 6
    with pytest.raises(RuntimeError, match="first derivatives only"):
        jax.hessian(lambda x: results(x)[0])(3.0)
    with pytest.raises(RuntimeError, match="only the value and the risk-free value"):
        jax.grad(lambda x: results(x)[1])(3.0)


LINE = BSDE(Brownian(np.zeros(3)), lambda t, x, y, z: y, jnp.sum, 1.0)
JUMPS = bsde.JumpDiffusion(Brownian(np.zeros(3)), [0.1, 0.2], [1.0, 2.0], lambda t, x, size: size)
COUPLED = bsde.CoupledDiffusion(np.zeros(3), lambda t, x, y, z: z, lambda t, x, y: 1 + 0 * x)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maturity": -1.0, "driver": lambda t, x, y, z: z}, r"maturity: .*\ndriver: .* shape \(3,\)"),
        ({"terminal": lambda x: jnp.outer(x, x)}, "terminal: must return one number, or up to 16"),
        ({"terminal": lambda x: x, "exercise": 4}, "a system of equations cannot be reflected"),
        ({"obstacle": lambda t, x: x}, "obstacle: must return one number"),
        ({"process": Brownian(0.0)}, "process.start: must be a vector"),
        ({"process": Brownian}, "not the class Brownian itself"),
        ({"process": Brownian(np.zeros(3), np.ones((3, 3)))}, "process: a step must give a state of shape"),
        ({"process": Brownian(np.zeros(3), np.ones(2))}, "process: cannot be evaluated"),
        ({"driver": lambda t, x, y: y}, "driver: cannot be evaluated .*takes 3 positional"),
        ({"driver": lambda t, x, y, z: max(y, 0)}, "driver: cannot be evaluated .*jax.numpy"),
        ({"process": JUMPS}, r"driver: cannot be evaluated as driver\(t, x, y, z, u\)"),
        ({"process": replace(JUMPS, intensities=[1.0])}, "one rate for each of the marks"),
        ({"process": replace(JUMPS, intensities=[1.0, -1.0])}, "cannot be negative"),
        ({"process": JUMPS, "driver": lambda t, x, y, z, u: y}, "LSM does not handle jumps; DeepBSDE does"),
        ({"process": COUPLED}, "LSM does not handle coupling"),
        ({"process": COUPLED, "terminal": lambda x: x}, "process.equations: must be 3"),
    ],
)
def test_bad_problems_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        bsde.solve(replace(LINE, **changes), LSM())


def test_jumps_too_frequent_for_the_steps_are_refused():
    problem = replace(LINE, process=replace(JUMPS, intensities=[1.0, 20.0]), driver=lambda t, x, y, z, u: y)
    with pytest.raises(InputError, match=r"steps: .* at least 160"):
        bsde.solve(problem)


def test_solvers_that_do_not_suit_are_refused():
    wide = BSDE(Brownian(np.zeros(100)), lambda t, x, y, z: y, jnp.sum, 1.0)
    with pytest.raises(InputError, match="fewer features"):
        solve_bsde(wide, LSM())
    with pytest.raises(InputError, match="not by a PDE"):
        solve_bsde(wide, PDE())


def test_wrong_kinds_of_argument_are_named():
    problem, deal = problems.hjb(2), jxva.load_deal(Path(__file__).parents[1] / "format-1" / "deal.toml")
    for call, message in (
        (lambda: jxva.solve(problem, LSM()), "must be a Deal, not a BSDE"),
        (lambda: jxva.solve(deal, LSM), "not the class LSM itself"),
        (lambda: solve_bsde(deal, LSM()), "must be a BSDE, not a Deal"),
        (lambda: LSM().exposure(problem), "only a Deal has exposures"),
        (lambda: jxva.DeepBSDE(optimiser=optax.adam), "not a function"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_normals_are_normal_and_streams_independent():
    first, second = jax.jit(lambda: [normals(stream(1, label), (200_000,)) for label in (0, 1)])()
    assert stats.kstest(np.asarray(first, float), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef([first[1:], first[:-1], second[1:]]) - np.eye(3)).max() < 0.01


def test_even_normals_are_white_and_their_sum_is_evenly_spread():
    shares = shares_of_maturity(24, equal=False)
    draws = np.asarray(jax.jit(lambda: even_normals(stream(1), shares, 4096, 2))())
    assert np.abs(np.cov(draws.swapaxes(1, 2).reshape(48, -1)) - np.eye(48)).max() < 0.08
    assert stats.kstest(np.sqrt(np.diff(shares)) @ draws[..., 0], "norm").statistic < 2 / 4096


def test_normals_in_32_bits_are_normal_and_streams_independent():
    with jax.enable_x64(False):
        first, second = jax.jit(lambda: [normals(stream(1, 2**40, label), (200_000,)) for label in (0, 1)])()
    assert stats.kstest(np.asarray(first, float), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef([first[1:], first[:-1], second[1:]]) - np.eye(3)).max() < 0.01


def test_jumps_come_at_their_rates():
    problem = replace(LINE, process=JUMPS)
    ends = jax.jit(lambda key: bsde.simulate(problem, key, 2**15, 16).x[-1])(jax.random.key(0))
    spread = ends.mean(1)  # a third of a Brownian motion's variance, and all the jumps
    assert (float(spread.mean()), float(spread.var())) == pytest.approx((0.5, 1 / 3 + 0.09), abs=0.012)
