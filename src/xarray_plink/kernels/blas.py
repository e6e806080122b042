"""One BLAS thread per task, with the user's setting restored afterwards."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import threadpoolctl

_lock = threading.Lock()
_users = 0
_process_wide: dict[
    threadpoolctl.LibController, int
] = {}  # the settings that the first task in found


@functools.cache
def _libraries() -> list[threadpoolctl.LibController]:
    import scipy.linalg  # noqa: F401  # it has a BLAS of its own, which is found only if loaded

    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(counts: dict[threadpoolctl.LibController, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)
        # threadpoolctl 3.8 ignores every other thread, the user's too, until this one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@contextlib.contextmanager
def single_blas_thread() -> Iterator[None]:
    """The last task out lifts a process-wide limit, and each task lifts a per-thread one."""
    global _users, _process_wide
    with _lock:
        found = {library: library.num_threads for library in _libraries()}
        found = {library: count for library, count in found.items() if count != 1}
        _set_threads(dict.fromkeys(found, 1))
        if _users == 0:
            _process_wide = dict(found)
        else:  # the first task's limit did not reach this thread, so it is per-thread
            _process_wide = {key: n for key, n in _process_wide.items() if key not in found}
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            own = {library: n for library, n in found.items() if library not in _process_wide}
            _set_threads(own if _users else own | _process_wide)
