"""The process of the `jxva` command, or of `python -m jxva`."""

import os
import sys


def run_and_exit() -> None:
    """Leaves without taking JAX and its thousand modules apart, which would be a tenth of a run."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy: its matrices are small, and idle threads spin
    from jxva.cli.main import main
    from jxva.numerics.memory import reuse_memory

    reuse_memory()
    try:
        main()
    except SystemExit as leaving:
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        except OSError:  # such as a closed pipe or a full disk
            os._exit(1)
        os._exit(int(leaving.code or 0))


if __name__ == "__main__":
    run_and_exit()
