"""The check that JAX computes in 64-bit floats."""

import jax


def has_x64() -> bool:
    return bool(jax.config.read("jax_enable_x64"))


def require_x64() -> None:
    """Importing jxva changes no JAX setting, so each public entry point calls this."""
    if not has_x64():
        raise RuntimeError('jxva needs 64-bit floats: add jax.config.update("jax_enable_x64", True) before calling it')
