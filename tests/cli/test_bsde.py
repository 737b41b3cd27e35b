import csv
import xml.etree.ElementTree as ET

import pytest
from typer.testing import CliRunner

from jxva.cli import main, startup
from jxva.errors import InputError

OWN = """
import jax.numpy as jnp
from jxva import bsde

line = bsde.Case(bsde.BSDE(bsde.Brownian([1.0]), lambda t, x, y, z: 0.0, jnp.sum, 1.0), lambda t, x: x[0])

class Steep(bsde.AbstractSolver):
    def approximate(self, problem, seed):
        return bsde.Approximation(lambda t, x: 1.02 * x[0], value=1 + seed / 100, error=jnp.asarray(0.05))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(startup, "_use_jax_cache", lambda folder: None)
    (tmp_path / "own.py").write_text(OWN)
    return lambda options: CliRunner().invoke(main.app, ["bsde", *options.split()], catch_exceptions=False).output


def test_a_solver_and_a_problem_of_ones_own_are_scored(run, tmp_path):
    shown = run("--solver own.py:Steep --problem own.py:line --problem jumps --seeds 2 --out scores")
    with (tmp_path / "scores" / "scores.csv").open(encoding="utf-8") as file:
        line, jumps = csv.DictReader(file)
    expected = {"value": 0.00025**0.5, "claimed": 0.05, "spread": 0.01 / 2**0.5, "z": 0.02}
    assert {name: float(line[name]) for name in expected} == pytest.approx(expected)
    assert (jumps["value"], jumps["failure"]) == ("", "solver: Steep does not handle jumps; DeepBSDE does")
    assert "1.581%" in shown
    assert jumps["failure"] in shown
    assert len(ET.parse(tmp_path / "scores" / "error_against_time.svg").findall(".//{*}polyline")) == 2


def test_every_bad_option_is_named_at_once(run):
    with pytest.raises(InputError) as seen:
        run("--solver dbdp --solver own.py:line --solver own.py:Step --problem absent.py:x --problem hbj --out own.py")
    for part in "did you mean 'dbdp", "must give a jxva.bsde.AbstractSolver", "mean 'Steep'", "no file", "not a folder":
        assert part in str(seen.value)
