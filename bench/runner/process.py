"""Runs a cell in a child process, and turns a time-out or a crash into a row.

The children are plain subprocesses, which even Dask's daemonic workers may start. Each serves cell
after cell until it has to be killed, so imports and compilation are paid once.
"""

import dataclasses
import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from cspsa.bench.runner.environment import environment, thread_limits
from cspsa.bench.runner.rows import CRASHED, SKIPPED, TIMEOUT, Row, row_from
from cspsa.bench.suites.contract import Cell
from cspsa.bench.suites.plugins import PluginFile

LIBRARY_SECONDS = 120.0
"""The limit on an untimed phase that runs no plug-in: imports, compiling, or tuning a peer."""
WARM_UP = "warm-up"
OUT_OF_TIME = "no time was left"

_TAIL_BYTES = 300


class Finished(NamedTuple):
    """A row, and the phase in which its process was lost, if it was."""

    row: Row
    lost_in: str | None = None


@dataclass(frozen=True, kw_only=True)
class Supervisor:
    """Runs one cell at a call, from any thread or process.

    ``token`` names the run, whose children `release` ends. No cell goes on past ``deadline``, a
    value of `time.monotonic`.
    """

    token: str
    time_limit: float
    plugins: tuple[PluginFile, ...] = ()
    deadline: float = float("inf")

    def __call__(self, cell: Cell) -> Finished:
        child = None if time.monotonic() >= self.deadline else _borrow(self.token)
        if child is None:
            return Finished(Row(cell=cell, status=SKIPPED, message=OUT_OF_TIME))
        try:
            row, lost_in = self._follow(child, cell)
        except BaseException:
            child.kill()
            raise
        if lost_in is not None:
            child.kill()
        child.busy = False
        return Finished(
            dataclasses.replace(row, time_limit=self.time_limit, environment=environment()), lost_in
        )

    def _follow(self, child: "_Child", cell: Cell) -> Finished:
        child.send(cell=dataclasses.asdict(cell), time_limit=self.time_limit, plugins=self.plugins)
        phase, allowed = "start-up", LIBRARY_SECONDS
        while True:
            left = max(0.0, self.deadline - time.monotonic())
            try:
                reply = child.replies.get(timeout=min(allowed, left))
            except queue.Empty:
                if left < allowed:
                    return Finished(Row(cell=cell, status=SKIPPED, message=OUT_OF_TIME), "deadline")
                message = f"Its {phase} was stopped at the limit of {allowed:g} s."
                return Finished(Row(cell=cell, status=TIMEOUT, message=message), phase)
            if reply is None:
                message = f"Python ended in its {phase}, {child.post_mortem()}"
                return Finished(Row(cell=cell, status=CRASHED, message=message), phase)
            if "row" in reply:
                return Finished(row_from(reply["row"]))
            phase, allowed = reply["phase"], reply["seconds"]


class _Child:
    def __init__(self) -> None:
        self.busy = True
        self.replies: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._ending = threading.Lock()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cspsa.bench.runner.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env={**os.environ, **thread_limits(), "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # so that whatever a plug-in starts is killed with it
        )
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        return not self._errors.closed and self._process.poll() is None

    def send(self, **job: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # it has died, which the end of its replies will show
            self._process.stdin.write(json.dumps(job).encode() + b"\n")
            self._process.stdin.flush()

    def post_mortem(self) -> str:
        """How the process ended, and the last line of its standard error."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        code, last = self._process.returncode or 0, []
        with suppress(ValueError):  # closed, if the run is being stopped
            self._errors.seek(max(0, self._errors.seek(0, os.SEEK_END) - _TAIL_BYTES))
            last = self._errors.read().decode(errors="replace").strip().splitlines()[-1:]
        cause = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit code {code}"
        return " ".join([f"with {cause}.", *last])

    def kill(self) -> None:
        with self._ending:
            if self._errors.closed:
                return
            with suppress(OSError):
                if hasattr(os, "killpg"):
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.wait()
            assert self._process.stdin is not None
            with suppress(OSError):
                self._process.stdin.close()
            self._errors.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines, suppress(ValueError):  # a line cut short by a crash
            for line in lines:
                if line.startswith(b"{"):  # anything else was printed as Python started
                    self.replies.put(json.loads(line))
        self.replies.put(None)


# The children of each run in this process. A released run keeps None, so that it starts no more.
_children: dict[str, list[_Child] | None] = {}
_lock = threading.Lock()


def _borrow(token: str) -> _Child | None:
    with _lock:
        children = _children.setdefault(token, [])
        if children is None:
            return None
        for child in [child for child in children if not child.busy]:
            if child.alive:
                child.busy = True
                return child
            child.kill()
            children.remove(child)
        children.append(_Child())
        return children[-1]


def release(token: str) -> None:
    """End the children that the run ``token`` has in this process."""
    with _lock:
        children, _children[token] = _children.get(token) or [], None
    for child in children:
        child.kill()
