"""The entry point, which turns mistakes and warnings into single lines."""

import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

import click

from .commands import commands

# The library's advice names its own arguments; here they are flags.
_AS_FLAGS = [
    (r"\b(overwrite|resume|mean_impute|nonfounders)=True", r"--\1"),
    (r"""\b(multiallelic|method|format)=['"]([\w.]+)['"]""", r"--\1 \2"),
    (r"\b(autosomes|pvar|psam)=(?!\[)", r"--\1"),
    (r"\b(?:n_)?(tile_size|window_cm|window_kb|(?<=n_)components)\b", r"--\1"),
    (r"to_zarr\(\.\.\., (--\w+)\)", r"convert \1"),
]


def _as_line(message: object) -> str:
    line = " ".join(str(message).split())
    for pattern, flag in _AS_FLAGS:
        line = re.sub(pattern, flag, line)
    return re.sub(r"--\w+", lambda flag: flag[0].replace("_", "-"), line)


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
    click.echo(f"Error: {problem}", err=True)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    shown: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if (line := _as_line(message)) not in shown:
            shown.add(line)
            click.echo(f"Warning: {line}", err=True)

    if arguments is None and threading.current_thread() is threading.main_thread():
        # Job schedulers stop a run with SIGTERM. Exiting normally removes its temporary files.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        return _run(arguments)
