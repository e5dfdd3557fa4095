"""Errors that name the file, for the packages that parse WFDB and EDF."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def explaining(kind: str, *files: Path) -> Iterator[None]:
    """Around a call that reads ``files``, which should be of this ``kind``."""
    try:
        # wfdb warns of its own use of pandas, and edfio of a wrong length, which its reader checks.
        with warnings.catch_warnings(action="ignore"):
            yield
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{error.filename} is missing") from error
    except OSError:
        raise
    except Exception as error:  # a damaged file raises whatever the parser trips over
        raise ValueError(
            f"cannot read {' or '.join(map(str, files))}: it is cut short, damaged or not {kind} "
            f"({type(error).__name__}: {error})"
        ) from error
