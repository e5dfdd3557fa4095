"""The function as it travels to a worker."""

import os
import threading
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle

from cspsa.core.workers import streams
from cspsa.core.workers.outcomes import Raised
from cspsa.core.workers.sandbox import Sandbox

# After this, a sandbox in someone else's worker ends by itself, since no one will end it.
_IDLE_SECONDS = 60.0


class Order(NamedTuple):
    """``number`` counts the tasks of a run. An ``isolated`` one runs in a sandbox."""

    number: int
    task: Any
    isolated: bool = False
    seconds: float | None = None


class Errand:
    """Maps an `Order` to the function's value or to `Raised`, in whichever process it is.

    Attributes
    ----------
    environment : dict
        For its sandboxes.
    initializer : callable or None
        That of the executor whose workers the sandboxes stand in for.
    """

    def __init__(self, function: Callable[[Any], Any], seed: int) -> None:
        self.token, self.environment = uuid.uuid4().hex, dict[str, str]()
        self._function, self._seed, self._home = function, seed, os.getpid()
        self._carried: list[streams.Source] | None = None
        self._copied = self.may_fork = False
        self.initializer: Callable[[], object] | None = None

    def __getstate__(self) -> dict[str, Any]:
        self._find_generators()
        return self.__dict__ | {"_copied": True}

    def __call__(self, order: Order) -> Any:
        if order.isolated:
            return _sandboxes_of(self).run(order)
        if self._copied or os.getpid() != self._home:
            inner = getattr(self._function, "fun", self._function)
            sources = [*(self._carried or ()), *streams.in_module_of(inner)]
            streams.reseed(sources, self._seed, order.number)
        try:
            return self._function(order.task)
        except (Exception, SystemExit) as error:
            return Raised.of(error)

    def numbered(self, order: Order) -> tuple[int, Any]:
        """For a map, whose answers may come in any order."""
        return order.number, self(order)

    def for_sandbox(self) -> "bytes | Errand":
        try:
            return bytes(cloudpickle.dumps(_Arrival(self)))
        except Exception as error:
            if self.may_fork:
                return self
            raise TypeError(
                f"the function has to run in other processes, but it cannot be pickled ({error}). "
                "Pass a ThreadPoolExecutor as workers instead, and no timeout."
            ) from error

    def release(self) -> None:
        """End its sandboxes in this process."""
        with _lock:
            own = _sandboxes.pop(self.token, None)
        if own is not None:
            own.close()

    def _find_generators(self) -> None:
        if self._carried is None:
            self._carried = streams.carried_by(self._function)
            self._seed ^= streams.fingerprint(self._carried)


class _Arrival(NamedTuple):
    """Unpickles as the errand, once its initializer has run."""

    errand: Errand

    def __reduce__(self) -> tuple[Any, ...]:
        return _initialized, (self.errand,)


def _initialized(errand: Errand) -> Errand:
    if errand.initializer is not None:
        errand.initializer()
    return errand


class _Sandboxes:
    """As many as there are threads that ask at once."""

    def __init__(self, errand: Errand) -> None:
        self._errand, self._function = errand, errand.for_sandbox()
        self._all: list[Sandbox] = []
        self._closed, self._guest = False, errand._copied
        self._timer: threading.Timer | None = None

    def run(self, order: Order) -> Any:
        sandbox = self._borrow()
        try:
            return sandbox.run((order._replace(isolated=False),), order.seconds)
        except BaseException:
            sandbox.kill()
            raise
        finally:
            self._give_back(sandbox)

    def close(self) -> None:
        with _lock:
            self._closed = True
        for sandbox in self._all:
            sandbox.kill(gently=not sandbox.busy)

    def _borrow(self) -> Sandbox:
        with _lock:
            if self._closed:
                raise RuntimeError("the run has ended")
            for ended in [box for box in self._all if not (box.busy or box.alive)]:
                ended.kill()
                self._all.remove(ended)
            if (sandbox := next((box for box in self._all if not box.busy), None)) is None:
                self._all.append(sandbox := Sandbox(self._function, self._errand.environment))
            sandbox.busy = True
            return sandbox

    def _give_back(self, sandbox: Sandbox) -> None:
        with _lock:
            sandbox.busy = False
            if self._timer is not None:
                self._timer.cancel()
            if self._guest:
                self._timer = threading.Timer(_IDLE_SECONDS, self._end_idle)
                self._timer.daemon = True
                self._timer.start()

    def _end_idle(self) -> None:
        with _lock:
            for sandbox in self._all:
                if not sandbox.busy:
                    sandbox.kill(gently=True)


# By token, because an executor sends a new copy of the errand with each task.
_sandboxes: dict[str, _Sandboxes] = {}
_lock = threading.RLock()


def _sandboxes_of(errand: Errand) -> _Sandboxes:
    with _lock:
        if errand.token not in _sandboxes:
            _sandboxes[errand.token] = _Sandboxes(errand)
        return _sandboxes[errand.token]


def _forget_all() -> None:
    global _lock
    _lock = threading.RLock()
    _sandboxes.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_all)
