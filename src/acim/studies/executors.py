"""Running the rows of a sweep: here, on the local cores, or on any executor."""

import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager

from acim.errors import InputError, NoAnswerError, plain
from acim.studies.sweep_rows import SweepRow, SweepTask, compute_row

Point = tuple[float, ...]
Finished = Callable[[SweepRow], None]
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_IDLE_SECONDS = 10


def run_on(
    executor: Executor, task: SweepTask, points: Iterable[Point], finished: Finished, window: int
) -> dict[Point, str]:
    """Compute the rows, at most `window` at a time. Returns the points that were lost, with the reason."""
    waiting = deque(points)
    lost: dict[Point, str] = {}
    running: dict[Future[SweepRow], Point] = {}
    try:
        while waiting or running:
            while waiting and len(running) < window:
                try:
                    future = executor.submit(compute_row, task, waiting[0])
                except (BrokenExecutor, RuntimeError, OSError) as error:
                    lost |= dict.fromkeys(waiting, _reason(error))
                    waiting.clear()
                else:
                    running[future] = waiting.popleft()
            # With a time limit, since some executors cancel a future without telling those who wait.
            wait(running, timeout=1, return_when=FIRST_COMPLETED)
            for future in [future for future in running if future.done()]:
                point = running.pop(future)
                failure = NoAnswerError("the executor cancelled it") if future.cancelled() else future.exception()
                if failure is None:
                    finished(future.result())
                else:
                    lost[point] = _reason(failure)
    except BaseException:
        for future in running:
            future.cancel()
        raise
    return lost


def _reason(error: BaseException) -> str:
    return f"The worker failed ({type(error).__name__}: {plain(str(error))[:200]}). A new run tries this value again."


@contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    # loky's workers need no __main__ guard in the user's script, and leave by themselves if orphaned.
    from loky import ProcessPoolExecutor

    # Ctrl-C is for this process alone, which then stops the workers.
    ignoring = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(
        workers, timeout=_IDLE_SECONDS, env=_ONE_THREAD, initializer=signal.signal, initargs=ignoring
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def run_locally(workers: int, task: SweepTask, points: list[Point], finished: Finished) -> dict[Point, str]:
    """As `run_on`, in local processes. When one dies, the others' rows go to a new pool."""
    failed: dict[Point, str] = {}
    if workers == 1 or len(points) < 2:
        for point in points:
            try:
                row = compute_row(task, point)
            except Exception as error:
                failed[point] = _reason(error)
            else:
                finished(row)
        return failed
    while points:
        with _local_pool(min(workers, len(points))) as pool:
            losses = run_on(pool, task, points, finished, 2 * workers)
        lost = [point for point in points if point in losses]
        # The value that kills workers is among the first lost, so those get a last try alone.
        for point in lost[: 2 * workers]:
            with _local_pool(1) as pool:
                failed |= run_on(pool, task, [point], finished, 1)
        points = lost[2 * workers :]
    return failed


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install acim with its extra: pip install ".[dask]" in the checkout.'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {plain(address)}: {plain(str(error))[:200]}") from None
    with client:
        yield client.get_executor(pure=False)
