"""Whether a journal belongs to this problem, and was written by this function."""

import hashlib
import inspect
import json
import sys
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePath

import numpy as np

from cspsa.blackbox.box import BlackBox
from cspsa.blackbox.journal.contents import refusal
from cspsa.core.arrays import digest


def describe_problem(box: BlackBox) -> dict[str, str]:
    bounds = None if box.bounds is None else (box.bounds.lower, box.bounds.upper)
    parts = {"x": (box.shape, box.x), "bounds": bounds, "scale": box.scale, "args": box.args}
    return {"job": box.job} | {
        name: hashlib.sha256(json.dumps(_plain(part)).encode()).hexdigest()
        for name, part in parts.items()
    }


def describe_function(fun: object) -> dict[str, str]:
    """Its name, and checksums of its bytecode and source. The data that it uses cannot be seen."""
    named = fun if hasattr(fun, "__qualname__") else type(fun)
    code, source = getattr(fun, "__code__", None), ""
    text = repr((code.co_code, code.co_names, _plain(code.co_consts))) if code else ""
    with suppress(OSError, TypeError, SyntaxError):
        if code is not None and code.co_name != "<lambda>":  # whose source is the line around it
            source = _crc("".join(inspect.getsource(code).split()))
    return {
        "function": f"{getattr(named, '__qualname__', '')} {_crc(text)}",
        "source": source,
        "python": sys.implementation.cache_tag or "",
    }


def check_problem(path: Path, stored: Mapping[str, str], box: BlackBox) -> None:
    if different := [key for key, own in describe_problem(box).items() if stored.get(key) != own]:
        raise refusal(
            path,
            f"is from another problem, with a different {' and '.join(different)}. "
            "Use a new path for a new problem",
        )
    if box.seed_is_fixed and stored["seed"] != str(box.seed):
        raise refusal(
            path,
            f"is from a run with another seed. Pass rng={stored['seed']} or leave rng out "
            "to resume it, or use a new path",
        )


def doubt_about(stored: Mapping[str, str], own: Mapping[str, str]) -> str | None:
    """How the two functions differ, as far as can be seen. Bytecode changes with Python."""
    if not (stored.get("function") and own) or stored["function"] == own["function"]:
        return None
    if stored["function"].split()[:-1] != own["function"].split()[:-1]:
        return "by a function with another name or other code"
    if "python" not in stored:
        return "by a function with other code, or under another Python"
    sources = {stored.get("source", ""), own["source"]}
    changed = stored["python"] == own["python"] or (len(sources) == 2 and all(sources))
    return "by a function with other code" if changed else None


def _crc(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _plain(value: object) -> object:
    """``value`` as JSON that is the same in every process. Other objects leave only their type."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return [value.shape, digest(value).hex()]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return sorted(json.dumps(_plain(pair)) for pair in value.items())
    if isinstance(value, PurePath):
        return str(value)
    return value if isinstance(value, str | int | float | None) else type(value).__name__
