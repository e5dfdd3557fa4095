"""Keeping a peer's remarks out of the benchmark's output."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

import numpy as np


@contextmanager
def silence() -> Iterator[None]:
    """Discard what is printed, and every warning."""
    with (
        redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        yield
