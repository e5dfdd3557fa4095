"""What the users' executors need beyond ``submit``."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import suppress
from functools import partial
from typing import Any

from cspsa.core.workers.halt import GRACE
from cspsa.core.workers.outcomes import Raised, WorkerError
from cspsa.core.workers.sandbox import descendants, kill_all

_POLL_SECONDS = 0.1


def finished(running: Iterable["futures.Future[Any]"]) -> set["futures.Future[Any]"]:
    return futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED).done


def answer_of(future: "futures.Future[Any]") -> Any:
    try:
        return future.result()
    except futures.BrokenExecutor as error:
        error.add_note(
            "A worker died, and this kind of executor cannot go on after that. Pass "
            "catch=Exception to count that as a failed evaluation, and go on in other processes."
        )
        raise


class Adopted(futures.Future):  # type: ignore[type-arg]
    """The job of an executor such as submitit's, which has a ``result`` but is no future."""

    def __init__(self, job: Any) -> None:
        super().__init__()
        if not hasattr(job, "result"):
            raise TypeError(f"workers.submit must return a future, not {type(job).__name__}")
        self._job = job
        self.set_running_or_notify_cancel()
        threading.Thread(target=self._follow, daemon=True).start()

    def abandon(self) -> None:
        with suppress(Exception):
            self._job.cancel()

    def _follow(self) -> None:
        try:
            self.set_result(self._job.result())
        except Exception as error:  # the errand itself raises nothing
            self.set_result(Raised(WorkerError(f"a job ended without a value: {error}")))


def initializer_of(workers: Any) -> Callable[[], object] | None:
    """What prepares each process of a pool, and so must prepare a sandbox too."""
    if isinstance(workers, futures.ThreadPoolExecutor) or not getattr(
        workers, "_initializer", None
    ):
        return None
    return partial(workers._initializer, *workers._initargs)


def end_sandboxes_in(pool: Any, running: Iterable["futures.Future[Any]"], since: float) -> None:
    """A process pool's queue cannot be cancelled, so each task in it is ended as it starts."""
    deadline = time.monotonic() + GRACE
    while futures.wait(running, _POLL_SECONDS).not_done and time.monotonic() < deadline:
        for pid in list(pool._processes or ()):
            kill_all(descendants(pid, since))
