import csv
import importlib
from pathlib import Path

import pytest


@pytest.fixture
def quick_run(tmp_path, monkeypatch):
    """Run an experiment with `--quick`, and return its table's rows by case, and the names of its figures."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")

    def run(name):
        script = importlib.import_module(name)
        script.main(name, script.__doc__, script.PARTS, ["--out", str(tmp_path), "--quick"])
        with (tmp_path / f"{name}.csv").open(encoding="utf-8", newline="") as file:
            rows = {row["case"]: row for row in csv.DictReader(file)}
        return rows, {path.stem.removeprefix(f"{name}-") for path in tmp_path.glob("*.svg")}

    return run
