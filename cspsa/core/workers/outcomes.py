"""What comes back from a worker in place of a value."""

import traceback
from dataclasses import dataclass
from typing import Any

import cloudpickle


class WorkerError(RuntimeError):
    """A worker died or exited while it ran a task."""


class TimedOut(WorkerError):
    """A task ran out of time, and was killed."""


@dataclass(frozen=True)
class Raised:
    """An exception as a value, because a map that raises loses its other results."""

    error: BaseException
    trace: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Raised":
        trace = "".join(traceback.format_exception(error))
        if isinstance(error, SystemExit):  # which would end the caller, perhaps with status 0
            error = WorkerError(f"a worker exited by sys.exit({error.code!r})")
        return cls(error, trace)

    def restored(self) -> BaseException:
        if self.error.__traceback__ is None and self.trace:  # pickling drops it
            self.error.add_note(f"Raised in a worker:\n{self.trace}")
        return self.error

    def __reduce__(self) -> tuple[Any, ...]:
        summary = f"{type(self.error).__name__}: {self.error}"
        try:
            pickled = cloudpickle.dumps(self.error)
        except Exception:
            pickled = b""
        return _rebuilt, (pickled, summary, self.trace)


def _rebuilt(pickled: bytes, summary: str, trace: str) -> Raised:
    try:
        return Raised(cloudpickle.loads(pickled), trace)
    except Exception:  # not every exception can be built again from its arguments
        return Raised(RuntimeError(summary), trace)
