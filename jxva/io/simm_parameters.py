"""A version of SIMM that is not bundled."""

from pathlib import Path

from jxva.io.toml_file import read_settings
from jxva.regulation.simm.parameters import SimmParameters


def load_simm_parameters(path: str | Path) -> SimmParameters:
    """Read and check a TOML or JSON file with the keys of `jxva/regulation/data/simm-2.6.toml`."""
    return read_settings(path, SimmParameters)
