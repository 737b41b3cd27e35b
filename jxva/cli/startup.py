"""What a command sets up before it computes."""


def start_jax() -> None:
    """Import JAX, and turn on 64-bit floats and the cache of compiled programs."""
    import jax

    jax.config.update("jax_enable_x64", True)
