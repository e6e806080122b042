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
from .journal import Journal
from .spellings import advice_for

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _as_line(problem: BaseException | str) -> str:
    """The library's advice names its own arguments; here they are flags."""
    given = problem.args[0] if isinstance(problem, BaseException) and problem.args else problem
    return " ".join((given.with_flags() if isinstance(given, Message) else str(problem)).split())


def _run(arguments: Sequence[str], journal: Journal) -> int:
    try:
        return commands.main(arguments, "xarray-plink", standalone_mode=False, obj=journal) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 2
    except click.NoSuchOption as error:
        advice = advice_for(error.option_name, arguments)
        problem = (
            f"No such option: {error.option_name}. {advice}" if advice else error.format_message()
        )
        status = error.exit_code
    except click.ClickException as error:
        problem, status = error.format_message(), error.exit_code
    except click.Abort:
        problem, status = "interrupted", 130
    except (ValueError, OSError, MemoryError, ImportError) as error:
        problem, status = _as_line(error) or type(error).__name__, 1
    if interrupts.received():  # which is then the cause
        raise interrupts.Interrupted
    journal.say(f"Error: {problem}", always=True)
    return status


def _run_as_program(journal: Journal) -> int:
    try:
        interrupts.listen()
        # Importing makes many lasting objects, which the collector would scan many times.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        status = _run(sys.argv[1:], journal)
        gc.freeze()
        return status
    except BaseException:
        if not (number := interrupts.received()):
            raise
    journal.say("Error: interrupted", always=True)
    # Output has been cleared away. Python would now wait for every task that had started.
    sys.stdout.flush()
    os._exit(128 + number)


def main(arguments: Sequence[str] | None = None) -> int:
    shown: set[str] = set()
    given = sys.argv[1:] if arguments is None else list(arguments)
    journal = Journal(given)

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (line := _as_line(message)) not in shown and not interrupts.received():
            shown.add(line)
            journal.say(f"Warning: {line}", always=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        is_program = arguments is None and threading.current_thread() is threading.main_thread()
        try:
            return _run_as_program(journal) if is_program else _run(given, journal)
        finally:
            journal.end()
