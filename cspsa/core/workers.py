"""One way to run tasks for every form of ``workers``: processes, an executor, Dask, or a map."""

import itertools
import numbers
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from concurrent import futures
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from cspsa.core import checks

Task = TypeVar("Task")
Value = TypeVar("Value")

Workers = int | futures.Executor | Callable[..., Iterable[Any]] | Any  # Any: a Dask client

MAX_WINDOW = 256
_ORPHAN_CHECK_SECONDS = 0.5


def check_workers(workers: Workers) -> Any:
    """``workers``, with -1 turned into the number of cores."""
    if isinstance(workers, numbers.Number):
        every_core = isinstance(workers, numbers.Integral) and int(workers) == -1
        return (os.cpu_count() or 1) if every_core else checks.integer("workers", workers)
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

    Attributes
    ----------
    size : int or None
        How many tasks run at once, where that can be known.
    cancelled : list of int
        The tasks that the last `run` built but never started.
    """

    def __init__(
        self, workers: Workers, function: Callable[[Task], Value], *, patient: bool = False
    ) -> None:
        self._patient = patient
        self._workers = check_workers(workers)
        self._function = function
        self._processes: Any = None
        self.cancelled: list[int] = []
        self.size: int | None = getattr(self._workers, "_max_workers", None)
        if isinstance(self._workers, int):
            self.size = self._workers
        elif _is_dask(self._workers):
            self.size = sum(self._workers.nthreads().values()) or None
            # Two evaluations of a noisy function at one point are two tasks, so none is "pure".
            self._workers = self._workers.get_executor(pure=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._processes is not None:
            self._processes.shutdown(kill_workers=kind is not None)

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
        way are still delivered, and then its exception is raised.
        """
        self.cancelled = []
        if self.size is not None:
            window = max(self.size, min(window, 2 * self.size))
        if hasattr(self._workers, "submit"):
            self._submit(self._workers, self._function, tasks, deliver, window)
        elif callable(self._workers):
            self._map(tasks, deliver, window)
        elif self._workers > 1:
            self._submit(self._start_processes(), _call_installed, tasks, deliver, window)
        else:
            position = 0
            for task in tasks:  # enumerate would keep each task until the next was built
                deliver(position, self._function(task))
                position += 1  # noqa: SIM113
                del task

    def _submit(
        self,
        executor: Any,
        function: Callable[[Task], Value],
        tasks: Iterable[Task],
        deliver: Callable[[int, Value], object],
        window: int,
    ) -> None:
        waiting = enumerate(tasks)
        running: dict[futures.Future[Value], int] = {}

        def deliver_finished(finished: Iterable[futures.Future[Value]]) -> None:
            for future in finished:
                deliver(running.pop(future), future.result())

        try:
            while True:
                for position, task in itertools.islice(waiting, window - len(running)):
                    running[executor.submit(function, task)] = position
                if not running:
                    return
                deliver_finished(futures.wait(running, return_when=futures.FIRST_COMPLETED).done)
        except BaseException as error:
            patient = self._patient or isinstance(error, Exception)
            # A Dask future cancels even while it runs, which would throw its work away.
            if not (patient and _is_dask_executor(executor)):
                self.cancelled = [running.pop(f) for f in list(running) if f.cancel()]
            rest = futures.as_completed(list(running)) if patient else list(running)
            deliver_finished(f for f in rest if f.done() and f.exception() is None)
            raise

    def _map(
        self, tasks: Iterable[Task], deliver: Callable[[int, Value], object], window: int
    ) -> None:
        waiting = enumerate(tasks)
        while chunk := list(itertools.islice(waiting, window)):
            errors: list[Exception] = []
            unanswered = {position for position, _ in chunk}
            try:
                for answer in self._workers(_Guarded(self._function), chunk):
                    position, value = answer.result() if hasattr(answer, "result") else answer
                    unanswered.remove(position)
                    if isinstance(value, _Raised):
                        errors.append(value.restored())
                    else:
                        deliver(position, value)
            except KeyboardInterrupt:
                self.cancelled = sorted(unanswered)[1:]
                raise
            if errors:
                raise errors[0]
            if unanswered:
                raise ValueError("workers, a map-like function, must return one result per item")

    def _start_processes(self) -> Any:
        if self._processes is None:
            import cloudpickle
            import loky

            try:
                pickled = cloudpickle.dumps(self._function)
            except Exception as error:
                raise TypeError(
                    f"workers={self.size} sends the function to other processes, but it cannot be "
                    f"pickled ({error}). Pass a ThreadPoolExecutor as workers instead."
                ) from error
            self._processes = loky.ProcessPoolExecutor(
                self.size, initializer=_install, initargs=(pickled, os.getpid())
            )
        return self._processes


def _is_dask(workers: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def _is_dask_executor(executor: object) -> bool:
    return type(executor).__module__.startswith("distributed.")


@dataclass(frozen=True)
class _Raised:
    error: Exception
    trace: str

    def restored(self) -> Exception:
        if self.error.__traceback__ is None:  # pickling drops it
            self.error.add_note(f"Raised in a worker:\n{self.trace}")
        return self.error


@dataclass(frozen=True)
class _Guarded:
    """Returns an exception as a value, because a map that raises loses its other results."""

    function: Callable[[Any], Any]

    def __call__(self, item: tuple[int, Any]) -> tuple[int, Any]:
        position, task = item
        try:
            return position, self.function(task)
        except Exception as error:
            return position, _Raised(error, traceback.format_exc())


# Set once in each worker process, so that a function that carries data is sent only once.
_installed: list[Callable[[Any], Any]] = []


def _install(pickled: bytes, parent: int) -> None:
    import cloudpickle

    _installed.append(cloudpickle.loads(pickled))
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, so they watch it."""
    while os.getppid() == parent:
        time.sleep(_ORPHAN_CHECK_SECONDS)
    os._exit(1)


def _call_installed(task: Any) -> Any:
    return _installed[0](task)
