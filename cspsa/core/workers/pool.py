"""Hands tasks to workers, and delivers their values."""

import itertools
import numbers
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, Generic, Self, TypeVar

from cspsa.core import checks
from cspsa.core.workers.cluster import Cluster, is_client
from cspsa.core.workers.errand import Errand, Order
from cspsa.core.workers.executors import (
    Adopted,
    answer_of,
    end_sandboxes_in,
    finished,
    initializer_of,
)
from cspsa.core.workers.halt import Abandoned, Halt
from cspsa.core.workers.outcomes import Raised, WorkerError
from cspsa.core.workers.sandbox import descendants, kill_all, thread_limits, usable_cores

Task = TypeVar("Task")
Value = TypeVar("Value")

Workers = int | futures.Executor | Callable[..., Iterable[Any]] | Any  # Any: a Dask client

MAX_WINDOW = 256
_ASSUMED_SIZE = 32  # of workers whose number is unknown, or may grow


def check_workers(workers: Workers) -> Any:
    """``workers``, with -1 turned into the number of cores."""
    if isinstance(workers, numbers.Number):
        every_core = isinstance(workers, numbers.Integral) and int(workers) == -1
        return usable_cores() if every_core else checks.integer("workers", workers)
    uninstantiated = isinstance(workers, type) and hasattr(workers, "submit")
    if not uninstantiated and (hasattr(workers, "submit") or callable(workers)):
        return workers
    raise TypeError(
        "workers must be a number of processes, an instance of concurrent.futures.Executor, "
        f"a Dask client or a map-like function, not {workers!r}"
    )


class Pool(Generic[Task, Value]):
    """Applies one function to tasks. As a context manager, it ends any processes it started.

    Parameters
    ----------
    patient : bool
        Whether Ctrl-C waits for the tasks under way. A second Ctrl-C never does.
    timeout : callable, optional
        The seconds that a task may take. Each then runs in a process that can be killed.
    rescue : callable, optional
        Given a task's position and the error with which it was lost, returns a value or raises.
    resilient : bool
        Whether to go on in processes of its own if a worker's death breaks the user's executor.
    halt : Halt, optional
    seed : int
        For the streams of the generators that the function carries to other processes.

    Attributes
    ----------
    size : int or None
        How many tasks run at once, where that is known and fixed.
    cancelled : list of int
        The tasks that the last `run` built but never started.
    """

    def __init__(
        self,
        workers: Workers,
        function: Callable[[Task], Value],
        *,
        patient: bool = False,
        timeout: Callable[[Task], float] | None = None,
        rescue: Callable[[int, WorkerError], Value] | None = None,
        resilient: bool = False,
        halt: Halt | None = None,
        seed: int = 0,
    ) -> None:
        workers = check_workers(workers)
        self._function, self._errand = function, Errand(function, seed)
        self._patient, self._timeout, self._rescue = patient, timeout, rescue
        self._halt, self._began = halt or Halt(), time.time()
        self._first = self._count = 0
        self.cancelled: list[int] = []
        self.size: int | None = getattr(workers, "_max_workers", None)
        self._cluster = Cluster(workers, self._errand) if is_client(workers) else None
        self._own: futures.ThreadPoolExecutor | None = None
        self._workers: Any = workers
        self._resilient = resilient
        if timeout is not None:
            self._errand.initializer = initializer_of(self._workers)
        if isinstance(workers, int):
            self.size = workers
            if workers > 1 or timeout is not None:
                self._use_sandboxes(workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._cluster is not None:
            self._cluster.close()
        self._errand.release()
        if self._own is not None:
            self._own.shutdown(cancel_futures=True)
            self._errand.release()

    @property
    def width(self) -> int:
        """Into how many tasks to cut a batch, so that every worker gets one."""
        return self.size or max(_ASSUMED_SIZE, self._cluster.threads if self._cluster else 0)

    def run(
        self,
        tasks: Iterable[Task],
        deliver: Callable[[int, Value], object],
        *,
        window: int = MAX_WINDOW,
    ) -> None:
        """Call ``deliver(position, value)`` in this thread as each task finishes.

        Tasks are drawn from ``tasks`` as they are dispatched. At most ``window`` exist at a time,
        or one for each worker if that is more. If a task raises, no more are started, those under
        way are still delivered, and then its exception is raised. A halt ends it without an error.
        """
        self.cancelled, self._first = [], self._count
        if self.size is not None:
            window = max(self.size, min(window, 2 * self.size))
        elif self._cluster is not None:
            window = max(window, 2 * self._cluster.threads)
        try:
            if hasattr(self._workers, "submit"):
                self._submit(self._orders(tasks), deliver, window)
            elif callable(self._workers):
                self._map(self._orders(tasks), deliver, window)
            else:
                self._run_here(tasks, deliver)
        except Abandoned:
            here = isinstance(self._workers, int | futures.ThreadPoolExecutor)
            if here and self._own is None and self._timeout is None:
                kill_all(descendants(os.getpid(), since=self._began))

    def _use_sandboxes(self, count: int) -> None:
        """Each of these threads waits on one."""
        self._errand.environment = thread_limits(count)
        self._errand.may_fork = count == 1 and sys.platform == "linux"
        self._workers = self._own = futures.ThreadPoolExecutor(count)

    def _orders(self, tasks: Iterable[Task]) -> Iterator[Order]:
        isolated = self._timeout is not None
        waiting = iter(tasks)
        while not self._halt.due:
            for task in itertools.islice(waiting, 1):
                self._count += 1
                yield Order(self._count - 1, task, isolated, self._timeout and self._timeout(task))
                break
            else:
                return

    def _run_here(self, tasks: Iterable[Task], deliver: Callable[[int, Value], object]) -> None:
        position = 0
        for task in tasks:  # enumerate would keep each task until the next was built
            self._began = time.time()
            with self._halt.exposed():
                value = self._function(task)
            deliver(position, value)
            position += 1  # noqa: SIM113
            del task
            if self._halt.due:
                return

    def _value(self, position: int, answer: Any) -> Value:
        if not isinstance(answer, Raised):
            return answer  # type: ignore[no-any-return]
        if isinstance(error := answer.restored(), WorkerError) and self._rescue is not None:
            return self._rescue(position, error)
        raise error

    def _submit(
        self, orders: Iterator[Order], deliver: Callable[[int, Value], object], window: int
    ) -> None:
        running: dict[futures.Future[Any], Order] = {}

        def deliver_one(future: futures.Future[Any]) -> None:
            position = running.pop(future).number - self._first
            deliver(position, self._value(position, answer_of(future)))

        try:
            while not self._halt.due:
                for order in itertools.islice(orders, window - len(running)):
                    running[self._start(order)] = order
                if not running:
                    return
                for future in finished(running):
                    if self._replaces(None if future.cancelled() else future.exception()):
                        order = running.pop(future)
                        running[self._start(order)] = order
                    else:
                        deliver_one(future)
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt):
                self._halt.signalled = time.monotonic()
            self._drain(running, deliver_one, wait=self._patient or isinstance(error, Exception))
            raise
        self._drain(running, deliver_one, wait=True)

    def _drain(
        self,
        running: dict["futures.Future[Any]", Order],
        deliver_one: Callable[["futures.Future[Any]"], None],
        *,
        wait: bool,
    ) -> None:
        """Start no more, and deliver what is under way. The first error has been raised already."""
        if self._cluster is not None and running:
            with suppress(OSError):
                self._cluster.cancel_waiting(running)
        for future in list(running):
            if future.cancelled() or (self._cluster is None and future.cancel()):
                self.cancelled.append(running.pop(future).number - self._first)
        try:
            while running:
                for future in finished(running):
                    with suppress(Exception):
                        deliver_one(future)
                if not wait:
                    return
                if running:
                    self._halt.check()
        finally:
            for future in running:
                if isinstance(future, Adopted):
                    future.abandon()
            if self._timeout is not None and isinstance(self._workers, futures.ProcessPoolExecutor):
                end_sandboxes_in(self._workers, running, self._began)

    def _replaces(self, error: BaseException | None) -> bool:
        """Whether this error has broken the executor, and sandboxes take its place."""
        broken = self._resilient and isinstance(error, BrokenProcessPool) and not self._halt.due
        if broken and self._own is None:
            self._errand.initializer = initializer_of(self._workers)
            self._use_sandboxes(self.size or 1)
        return broken

    def _start(self, order: Order) -> "futures.Future[Any]":
        if self._cluster is not None:
            return self._cluster.submit(order)
        try:
            isolated = order.isolated or self._own is not None
            job = self._workers.submit(self._errand, order._replace(isolated=isolated))
        except BrokenProcessPool as error:
            if not self._replaces(error):
                raise
            return self._start(order)
        return job if isinstance(job, futures.Future) else Adopted(job)

    def _map(
        self, orders: Iterator[Order], deliver: Callable[[int, Value], object], window: int
    ) -> None:
        while chunk := list(itertools.islice(orders, window)):
            errors: list[Exception] = []
            unanswered = {order.number - self._first for order in chunk}
            try:
                for number, answer in self._answers(chunk):
                    unanswered.remove(position := number - self._first)
                    try:
                        deliver(position, self._value(position, answer))
                    except Exception as error:
                        errors.append(error)
            except (KeyboardInterrupt, Abandoned):
                self.cancelled = sorted(unanswered)[1:]
                raise
            if errors:
                raise errors[0]
            if unanswered:
                raise ValueError("workers, a map-like function, must return one result per item")

    def _answers(self, chunk: list[Order]) -> Iterator[tuple[int, Any]]:
        with self._halt.exposed():
            answers = iter(self._workers(self._errand.numbered, chunk))
        for _ in chunk:
            with self._halt.exposed():
                if (answer := next(answers, None)) is None:
                    return
                answer = answer.result() if hasattr(answer, "result") else answer
            yield answer
