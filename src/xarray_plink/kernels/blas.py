"""One BLAS thread per task, with the user's setting restored afterwards."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

_lock = threading.Lock()
_users = 0
_limiter: Any = None
_controller: Any = None


@contextlib.contextmanager
def single_blas_thread() -> Iterator[None]:
    """The limit is process-wide, so the first task in sets it and the last one out lifts it."""
    global _users, _limiter, _controller
    with _lock:
        if _users == 0:
            _controller = _controller or threadpoolctl.ThreadpoolController()
            _limiter = _controller.limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limiter.restore_original_limits()
