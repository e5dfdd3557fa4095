"""Dask, as a cluster that grows, shrinks and loses workers.

The errand goes to the scheduler once, as a plug-in, and from there to each worker that ever joins.
"""

import pickle
import sys
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import suppress
from functools import partial
from typing import Any

from cspsa.core.workers.errand import Errand, Order


def is_client(workers: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def gathered(value: Any) -> Any:
    """With the data in place of each Dask future, such as ``scatter`` returns."""
    if (distributed := sys.modules.get("distributed")) is None:
        return value
    if isinstance(value, distributed.Future):
        return value.result()
    if type(value) not in (tuple, list, dict):
        return value
    old = list(value.values() if isinstance(value, dict) else value)
    new = [gathered(item) for item in old]
    if all(a is b for a, b in zip(old, new, strict=True)):
        return value
    return dict(zip(value, new, strict=True)) if isinstance(value, dict) else type(value)(new)


class Cluster:
    """Submits orders as `concurrent.futures` does."""

    def __init__(self, client: Any, errand: Errand) -> None:
        self._client, self._errand = client, errand
        self._name = f"cspsa-{errand.token}"
        self._tasks: dict[futures.Future[Any], Any] = {}
        self._installed = False

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def submit(self, order: Order) -> "futures.Future[Any]":
        if not self._installed:
            self._client.register_plugin(_plugin(self._errand), name=self._name)
            self._installed = True
        future: futures.Future[Any] = futures.Future()
        self._start(future, order)
        return future

    def cancel_waiting(self, among: Iterable["futures.Future[Any]"]) -> None:
        """Dask would also cancel a task that is running, and so throw its work away."""
        answers = self._client.run(_executing, on_error="ignore")
        running = {key for keys in answers.values() for key in keys}
        holders = self._client.has_what()
        running.update(key for keys in holders.values() for key in keys)
        for future in among:
            task = self._tasks.get(future)
            if task is not None and task.key not in running and not task.done():
                self._tasks.pop(future, None)
                future.cancel()
                task.cancel()

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            self._client.cancel(list(self._tasks.values()))
            if self._installed:
                self._client.unregister_worker_plugin(self._name)

    def _start(self, future: "futures.Future[Any]", order: Order) -> None:
        # Two evaluations of a noisy function at one point are two tasks, so none is "pure".
        task = self._client.submit(evaluate, self._name, partial(Order, *order), pure=False)
        self._tasks[future] = task
        task.add_done_callback(partial(self._finish, future, order))

    def _finish(self, future: "futures.Future[Any]", order: Order, task: Any) -> None:
        from distributed import KilledWorker

        with suppress(futures.InvalidStateError):  # cancelled meanwhile
            try:
                future.set_result(task.result())
            except BaseException as error:
                # Dask blames every task that was queued on a worker. A sandbox shows the culprit.
                if isinstance(error, KilledWorker) and not order.isolated:
                    self._start(future, order._replace(isolated=True))
                    return
                future.set_exception(error if isinstance(error, Exception) else RuntimeError(error))
        self._tasks.pop(future, None)


def evaluate(name: str, order: Callable[[], Order]) -> Any:
    """``order`` is wrapped, since Dask would search a tuple for keys."""
    from distributed import get_worker

    return get_worker().plugins[name].errand(order())


def _executing(dask_worker: Any) -> list[Any]:
    return [task.key for task in dask_worker.state.executing | dask_worker.state.long_running]


def _plugin(errand: Errand) -> Any:
    from distributed import WorkerPlugin
    from distributed.protocol.pickle import dumps

    class Plugin(WorkerPlugin):  # type: ignore[misc]
        """It holds bytes, so that the scheduler need not import the user's modules."""

        def __init__(self, pickled: bytes) -> None:
            self._pickled = pickled

        def setup(self, worker: Any) -> None:
            self._errand: Errand | None = None

        @property
        def errand(self) -> Errand:
            self._errand = self._errand or pickle.loads(self._pickled)
            return self._errand

        def teardown(self, worker: Any) -> None:
            if self._errand is not None:
                self._errand.release()

    return Plugin(dumps(errand))
