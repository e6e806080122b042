"""Ctrl-C, and the signals with which a job scheduler or a closed terminal stops a run."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_SECONDS_TO_CLEAR_UP = 10


class Interrupted(BaseException):
    pass


class _State:
    number = 0
    raised_at = -float("inf")
    is_deferred = False


def received() -> int:
    """The number of the first signal, or 0."""
    return _State.number


def _on_signal(number: int, _: object = None) -> None:
    _State.number = _State.number or number
    # An impatient second signal must not cut short the removal of temporary files.
    if not _State.is_deferred and time.monotonic() > _State.raised_at + _SECONDS_TO_CLEAR_UP:
        _State.raised_at = time.monotonic()
        # Python drops an exception that is raised in a finalizer or a callback, so it is repeated.
        again = threading.Timer(_SECONDS_TO_CLEAR_UP + 1, os.kill, (os.getpid(), number))
        again.daemon = True
        again.start()
        raise Interrupted


def listen() -> None:
    for number in _SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, _on_signal)


@contextlib.contextmanager
def kept_from_workers() -> Iterator[None]:
    """Start workers that are deaf to Ctrl-C, which a terminal sends to them too. We close them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the mask
    before, _State.is_deferred = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]), True
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        _State.is_deferred = False
    if received():
        _on_signal(received())
