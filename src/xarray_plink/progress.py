"""Progress bars. They show in a terminal or a notebook, once work has lasted a moment."""

import _thread
import atexit
import contextlib
import re
import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import dask
from dask.callbacks import Callback

if TYPE_CHECKING:
    from tqdm import tqdm

SETTING = "xarray-plink.progress"
_LABEL = "xarray-plink"
_DELAY_SECONDS = 1.0
_POLL_SECONDS, _POLLS_PER_QUESTION = 0.05, 10
_OUR_TASKS = re.compile(
    r"\bpack-|\bread-call|^source(-[0-9a-f]{32})?$"
)  # other Dask work gets no bar


def is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def is_shown() -> bool:
    setting = dask.config.get(SETTING, None)
    return is_watched() if setting is None else bool(setting)


def bar(label: str, unit: str, total: int | None = None) -> "tqdm":
    """As text, which every kind of notebook can show."""
    from tqdm import tqdm

    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        leave=False,
        delay=_DELAY_SECONDS,
        disable=not is_shown(),
        smoothing=0,
        miniters=1,
    )


def _is_our_work(names: Iterable[object]) -> bool:
    return any(_OUR_TASKS.search(str(name)) for name in names)


class _LocalBars(Callback):
    """For Dask's threads and processes, whose `state` tells one computation from another."""

    def __init__(self) -> None:
        super().__init__()
        self._bars: dict[int, tqdm] = {}

    def _start_state(self, tasks: dict[object, object], state: dict[str, Any]) -> None:
        if is_shown() and _is_our_work(
            {key[0] if isinstance(key, tuple) else key for key in tasks}
        ):
            self._bars[id(state)] = bar(
                _LABEL, "tasks", len(state["ready"]) + len(state["waiting"])
            )

    def _posttask(
        self, key: object, result: object, tasks: object, state: object, worker: object
    ) -> None:
        if (own := self._bars.get(id(state))) is not None:
            own.update()

    def _finish(self, tasks: object, state: object, has_failed: bool) -> None:
        if (own := self._bars.pop(id(state), None)) is not None:
            own.close()


def _busy_client() -> Any:
    """The default client, if it is waiting for a result. This asks the cluster nothing."""
    with contextlib.suppress(KeyError, AttributeError, ValueError):
        client = sys.modules["distributed"].default_client()
        if not client.asynchronous and any(
            one.status == "pending" for one in list(client.futures.values())
        ):
            return client
    return None


def _tasks_left(client: Any) -> int:
    def count(dask_scheduler: Any) -> dict[str, int]:  # nested, so the scheduler needs no import
        states = "waiting", "queued", "processing", "no-worker"
        groups = dask_scheduler.task_groups.items()
        return {name: sum(group.states.get(state, 0) for state in states) for name, group in groups}

    left = client.run_on_scheduler(count)
    return sum(left.values()) if _is_our_work(left) else 0


class _ClusterBar:
    """A cluster calls nothing back, so a thread looks in on it."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._is_started = False

    def start(self) -> None:
        if not self._is_started:
            self._is_started = True
            atexit.register(self.close)
            # Jupyter would show the output of a threading.Thread under the cell that started it.
            _thread.start_new_thread(self._run, ())

    def _run(self) -> None:
        while True:
            time.sleep(_POLLS_PER_QUESTION * _POLL_SECONDS)
            with contextlib.suppress(Exception):  # the work matters more
                self._follow()
            self.close()

    def _follow(self) -> None:
        polls = 0
        while is_shown() and (client := _busy_client()):
            if polls % _POLLS_PER_QUESTION == 0 and (left := _tasks_left(client)):
                own = self._bar = bar(_LABEL, "tasks", left) if self._bar is None else self._bar
                own.total = max(own.total, own.n + left)
                own.update(own.total - left - own.n)
            polls += 1
            time.sleep(_POLL_SECONDS)

    def close(self) -> None:
        own, self._bar = self._bar, None
        if own is not None:
            own.close()


_LOCAL_BARS, _CLUSTER_BAR = _LocalBars(), _ClusterBar()


def follow_computations() -> None:
    """Call whenever lazy work is made: Dask can lose a callback when threads compute at once."""
    _LOCAL_BARS.register()
    if is_watched() or is_shown():
        _CLUSTER_BAR.start()


def clear() -> None:
    """Before printing a line, since a cluster's bar outlasts its work by a moment."""
    _CLUSTER_BAR.close()
