"""Safe use of cvxpy. Importing this module does not import it."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# cvxpy numbers its variables from one unguarded counter, so two threads can build the same id.
_LOCK = threading.RLock()


@contextmanager
def solving() -> Iterator[None]:
    """Build and solve cvxpy problems inside this block, one thread at a time.

    cvxpy's warning about an inaccurate solution is silenced: callers report that as a status.
    """
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        yield
