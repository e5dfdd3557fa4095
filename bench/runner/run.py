"""Spreads cells over workers, and hands over each row as it finishes."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

from cspsa.bench.runner.process import WARM_UP, Finished, Supervisor, release
from cspsa.bench.runner.rows import Row
from cspsa.bench.suites.contract import Cell, Parts
from cspsa.bench.suites.plugins import PluginFile
from cspsa.core.workers import Pool, Workers, check_workers


def run_cells(
    cells: Iterable[Cell],
    deliver: Callable[[Row], object],
    *,
    time_limit: float,
    plugins: Iterable[PluginFile] = (),
    workers: Workers = 1,
    deadline: float = float("inf"),
) -> None:
    """Call ``deliver`` in this thread with one row for each cell.

    ``workers`` is a number or a Dask client. Cells still unfinished at ``deadline``, a value of
    `time.monotonic` on this machine, are skipped.
    """
    supervisor = Supervisor(
        token=uuid.uuid4().hex, time_limit=time_limit, plugins=tuple(plugins), deadline=deadline
    )
    # All the cells of a method begin with the same warm-up, so one that hangs there is tried once.
    hopeless: dict[tuple[str, Parts], Row] = {}

    def worth_running() -> Iterator[Cell]:
        for cell in cells:
            if (earlier := hopeless.get((cell.suite, cell.method))) is None:
                yield cell
            else:
                deliver(replace(earlier, cell=cell))

    def receive(_: int, finished: Finished) -> None:
        if finished.lost_in == WARM_UP:
            hopeless[finished.row.cell.suite, finished.row.cell.method] = finished.row
        deliver(finished.row)

    workers = check_workers(workers)
    with ExitStack() as stack:
        if isinstance(workers, int) and workers > 1:  # the work is in the children already
            workers = stack.enter_context(ThreadPoolExecutor(workers))
        elif (on_every_worker := getattr(workers, "run", None)) is not None:
            stack.callback(on_every_worker, release, supervisor.token)
        stack.callback(release, supervisor.token)
        stack.enter_context(Pool(workers, supervisor)).run(worth_running(), receive, window=1)
