"""Tasks use one BLAS thread, and leave the user's setting as they found it."""

import threading
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401
import threadpoolctl

import xarray_plink as xp
from xarray_plink.kernels import blas


def settings():
    info = threadpoolctl.threadpool_info()
    return {library["num_threads"] for library in info if library["user_api"] == "blas"}


@pytest.fixture
def three_threads():
    """As if OPENBLAS_NUM_THREADS were 3: set by a thread that no longer controls the library."""
    with ThreadPoolExecutor(1) as pool:
        limiter = pool.submit(threadpoolctl.threadpool_limits, 3, "blas").result()
    assert settings() == {3}
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limiter.restore_original_limits).result()


def assert_overlapping_tasks_are_limited(read):
    """Two lasting threads take turns to be the first in, which is also the first out."""
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        for first, second in [(a, b), (b, a)]:
            tasks = {pool: blas.single_blas_thread() for pool in (first, second)}
            for pool, task in tasks.items():
                pool.submit(task.__enter__).result()
            seen = []
            for pool, task in tasks.items():
                seen.append(pool.submit(read).result())
                pool.submit(task.__exit__, None, None, None).result()
            assert seen == [{1}, {1}]
            assert [a.submit(read).result(), b.submit(read).result(), read()] == [{3}] * 3


def test_the_installed_libraries(three_threads):
    assert_overlapping_tasks_are_limited(settings)


@pytest.mark.parametrize("state", [threading.local, types.SimpleNamespace])
def test_per_thread_and_process_wide_libraries(monkeypatch, state):
    class Library:
        setting = state()

        @property
        def num_threads(self):
            return getattr(self.setting, "count", 3)

        def set_num_threads(self, count):
            self.setting.count = count

    library = Library()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    assert_overlapping_tasks_are_limited(lambda: {library.num_threads})


def test_the_user_keeps_the_setting_and_can_still_change_it(rich, three_threads):
    xp.grm(xp.open_plink(rich[1]), tile_size=32).compute()
    assert settings() == {3}
    with threadpoolctl.threadpool_limits(2, "blas"):
        assert settings() == {2}
        before = threadpoolctl.threadpool_info()
        xp.grm(xp.open_plink(rich[1]), tile_size=32).compute()
        assert threadpoolctl.threadpool_info() == before
