"""The entry point, which turns mistakes, warnings and interrupts into single lines."""

import gc
import os
import sys
import threading
import warnings
from collections.abc import Sequence

import click

from ..errors import Message
from . import interrupts
from .commands import commands

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _as_line(problem: BaseException | str) -> str:
    """The library's advice names its own arguments; here they are flags."""
    given = problem.args[0] if isinstance(problem, BaseException) and problem.args else problem
    return " ".join((given.with_flags() if isinstance(given, Message) else str(problem)).split())


def _run(arguments: Sequence[str] | None) -> int:
    try:
        return commands.main(arguments, "xarray-plink", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 2
    except click.ClickException as error:
        problem, status = error.format_message(), error.exit_code
    except click.Abort:
        problem, status = "interrupted", 130
    except (ValueError, OSError, MemoryError, ImportError) as error:
        problem, status = _as_line(error) or type(error).__name__, 1
    if interrupts.received():  # which is then the cause
        raise interrupts.Interrupted
    click.echo(f"Error: {problem}", err=True)
    return status


def _run_as_program() -> int:
    try:
        interrupts.listen()
        # Importing makes many lasting objects, which the collector would scan many times.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        status = _run(None)
        gc.freeze()
        return status
    except BaseException:
        if not (number := interrupts.received()):
            raise
    click.echo("Error: interrupted", err=True)
    # Output has been cleared away. Python would now wait for every task that had started.
    sys.stdout.flush()
    os._exit(128 + number)


def main(arguments: Sequence[str] | None = None) -> int:
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (line := _as_line(message)) not in shown and not interrupts.received():
            shown.add(line)
            click.echo(f"Warning: {line}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        if arguments is None and threading.current_thread() is threading.main_thread():
            return _run_as_program()
        return _run(arguments)
