"""Independent tasks, on the active `dask.distributed` client if there is one, else on local cores.

A task must take its seed as an argument, so that its result does not depend on where it runs, or
on being run again after a worker is lost.
"""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from typing import Any

from threadpoolctl import threadpool_limits

from exceedance.core.errors import ExceedanceError, HeldWarning, held_warnings, warn
from exceedance.inference.progress import progress_bar

_CONNECT_SECONDS = 15


def map_tasks[T](
    task: Callable[..., T],
    items: Iterable[Any],
    *shared: Any,
    label: str = "Working",
    progress: bool | None = False,
    threads: int | None = None,
) -> list[T]:
    """[task(item, *shared) for item in items], with the tasks' warnings issued once each, in order.

    `shared` is sent to a cluster once, and must not be changed by a task. Local tasks run in
    `threads` threads, by default one for each core: give 1 for work that holds the GIL.
    """
    items = list(items)
    with progress_bar(label, len(items), progress) as advance, _filters_restored():
        if (client := _active_client()) is not None:
            outcomes = _on_cluster(client, task, items, shared, advance)
        else:
            outcomes = _locally(task, items, shared, advance, threads or os.cpu_count() or 1)
    for message, category in dict.fromkeys(warned for _, held in outcomes for warned in held):
        warn(message, category)
    return [result for result, _ in outcomes]


@contextmanager
def named_task(place: str, *, repeat: bool = True) -> Iterator[list[HeldWarning]]:
    """Start the block's errors with `place`. Its warnings are yielded, and repeated likewise."""
    try:
        with held_warnings() as held:
            yield held
    except ExceedanceError as error:
        raise ExceedanceError(f"{place}: {error}") from None
    for message, category in dict.fromkeys(held if repeat else ()):
        warn(f"{place}: {message}", category)


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Within the block, work runs on the Dask scheduler at `address`; locally for None."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ExceedanceError(
            "A scheduler needs the extra 'distributed'. In the checkout, run: "
            "pip install '.[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ExceedanceError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warn(f"The cluster at {address} has no workers yet. Waiting for one.")
        yield


def _filters_restored() -> AbstractContextManager[Any]:
    """Libraries change the warning filters temporarily, which in threads can leave one changed."""
    outermost = threading.current_thread() is threading.main_thread()
    return warnings.catch_warnings() if outermost else nullcontext()


class _Opaque:
    """Keeps Dask from looking inside an argument, where it would compute lazy arrays."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run(item: _Opaque, work: _Opaque) -> tuple[Any, list[HeldWarning]]:
    task, shared = work.value
    with held_warnings() as held:
        return task(item.value, *shared), held


def _active_client() -> Any:
    """The user's client. Inside a worker there is none, so nested tasks stay where they are."""
    distributed = sys.modules.get("distributed")
    if distributed is None or getattr(distributed.worker.thread_state, "key", None):
        return None
    try:
        return distributed.Client.current()
    except ValueError:
        return None


def _locally(
    task: Callable[..., Any],
    items: list[Any],
    shared: tuple[Any, ...],
    advance: Callable[[], None],
    threads: int,
) -> list[tuple[Any, list[HeldWarning]]]:
    def run(item: Any) -> tuple[Any, list[HeldWarning]]:
        outcome = _run(_Opaque(item), _Opaque((task, shared)))
        advance()
        return outcome

    if threads == 1 or len(items) < 2:
        return [run(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(1, "blas"):  # the tasks fill the cores already
            return list(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    client: Any,
    task: Callable[..., Any],
    items: list[Any],
    shared: tuple[Any, ...],
    advance: Callable[[], None],
) -> list[tuple[Any, list[HeldWarning]]]:
    from distributed import as_completed

    # Submitted, not scattered: the scheduler can then make it again when a worker is lost.
    work = client.submit(copy, _Opaque((task, shared)), pure=False)
    futures = [client.submit(_run, _Opaque(item), work, pure=False) for item in items]
    try:
        for future in as_completed(futures):
            if future.status == "error":
                future.result()
            advance()
        return client.gather(futures)
    finally:
        client.cancel(futures)
