"""The scheduler that a command runs on, and its progress bar."""

import contextlib
import logging
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click
import dask
import dask.threaded
from tqdm import tqdm
from tqdm.dask import TqdmCallback

from . import interrupts

if TYPE_CHECKING:
    from distributed import Client, Scheduler

_BAR: dict[str, Any] = {"unit": " tasks", "leave": False, "delay": 0.5}
_POLL_SECONDS = 0.5
_FINISHED = ("memory", "released", "forgotten", "erred")


def _task_counts(dask_scheduler: "Scheduler") -> tuple[int, int]:
    counts = [
        pair for group in dask_scheduler.task_groups.values() for pair in group.states.items()
    ]
    return sum(n for state, n in counts if state in _FINISHED), sum(n for _, n in counts)


@contextlib.contextmanager
def _cluster_progress(client: "Client", label: str) -> Iterator[None]:
    stop = threading.Event()

    def poll() -> None:
        with (
            tqdm(desc=label, **_BAR) as bar,
            contextlib.suppress(Exception),
        ):  # the work matters more
            while not stop.wait(_POLL_SECONDS):
                done, bar.total = client.run_on_scheduler(_task_counts)
                bar.update(done - bar.n)

    thread = threading.Thread(target=poll, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def running(
    label: str, threads: int | None, workers: int | None, scheduler: str | None, quiet: bool
) -> Iterator[None]:
    if scheduler and (workers or threads):
        raise click.UsageError(
            "--scheduler uses an existing cluster, so leave out --workers and --threads"
        )
    shows_progress = not quiet and sys.stderr.isatty()
    with contextlib.ExitStack() as stack:
        if not workers and not scheduler:
            # Given the name "threads", Dask would import distributed to look for a client.
            stack.enter_context(dask.config.set(scheduler=dask.threaded.get, num_workers=threads))
            if shows_progress:
                stack.enter_context(TqdmCallback(desc=label, tqdm_class=tqdm, **_BAR))
            yield
            return

        import distributed

        # Failures reach the user as one line from the client, so the cluster need not log them.
        stack.enter_context(dask.config.set({"logging.distributed": "critical"}))
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        cluster: str | distributed.LocalCluster | None = scheduler
        if not scheduler:
            with interrupts.kept_from_workers():
                cluster = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=threads or 1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
        client = stack.enter_context(distributed.Client(cluster, timeout="15s"))
        if not quiet and not client.nthreads():
            click.echo(f"Waiting for a worker to join {scheduler}", err=True)
        if shows_progress:
            stack.enter_context(_cluster_progress(client, label))
        yield
