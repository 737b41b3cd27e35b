"""What every command that reads input shares: its progress line, its warnings, and `--strict`."""

import inspect
import sys
from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jxva.cli.progress import progress_line
from jxva.cli.startup import start_jax
from jxva.errors import InputError, recorded_warnings

_Strict = Annotated[bool, typer.Option("--strict", help="Stop at any warning, and write nothing.")]
_refused: ContextVar[list[str]] = ContextVar("refused")
_running: ContextVar[tuple[str, ExitStack]] = ContextVar("running")  # the command's name, and what ends with it


def command(function: Callable[..., str]) -> Callable[..., None]:
    """Shows progress and warnings while `function` runs, and then prints the text that it returns in their place."""

    @wraps(function)
    def run(*args: Any, strict: bool = False, **kwargs: Any) -> None:
        refused: list[str] = []
        _refused.set(refused)
        with progress_line(), recorded_warnings(refused.append if strict else show_warning), ExitStack() as ending:
            _running.set((function.__name__, ending))
            try:
                text = function(*args, **kwargs)
            except InputError as error:
                raise InputError(*dict.fromkeys([*refused, *error.faults])) from None
            stop_if_strict()
        from jxva.report.text import show

        show(text)

    signature = inspect.signature(function, eval_str=True)
    option = inspect.Parameter("strict", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_Strict)
    parameters = [*signature.parameters.values(), option]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return run


def start_on_book(file: Path) -> None:
    """Start JAX, and begin to load the programs that this command last used on this book."""
    start_jax(jax_cache=False)
    from jxva.numerics.preloading import preloading

    name, ending = _running.get()
    ending.enter_context(preloading(f"{name} {file.absolute()}"))


def stop_if_strict() -> None:
    """Under `--strict`, raise the warnings so far as errors. Call it once the input is read, and before writing."""
    if refused := _refused.get(None):
        raise InputError(*refused)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """In place of `warnings.showwarning`."""
    print(f"warning: {message}", file=sys.stderr)
