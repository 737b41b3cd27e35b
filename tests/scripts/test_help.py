import runpy
import sys
from pathlib import Path
from types import ModuleType

import pytest

SCRIPTS = sorted((Path(__file__).parents[2] / "scripts").glob("*.py"))
LIBRARIES = ("regulation_inputs.py", "timing.py")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_script_imports_and_gives_help(script, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ORE", ModuleType("ORE"))  # the peer is no dependency
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--help"])
    if script.name in LIBRARIES:
        runpy.run_path(str(script))
        return
    with pytest.raises(SystemExit) as leaving:
        runpy.run_path(str(script), run_name="__main__")
    assert leaving.value.code == 0
    assert capsys.readouterr().out.startswith("usage:")
