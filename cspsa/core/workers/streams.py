"""The random generators inside a function that has been copied to another process.

Every copy would draw the same numbers, so that noise would repeat itself. Each task gives them a
stream of their own, which depends on the task and not on where it runs.
"""

import hashlib
import pickle
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np

Source = np.random.BitGenerator | random.Random


class _Finder(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(self, protocol=5, buffer_callback=lambda _: None)
        self.found: list[Source] = []

    def write(self, _: bytes) -> None:
        """Only the walk is wanted."""

    def reducer_override(self, obj: object) -> Any:
        if isinstance(obj, Source):
            self.found.append(obj)
        return super().reducer_override(obj)


def carried_by(function: object) -> list[Source]:
    """Those that pickling would copy. Pickled along with ``function``, the list stays its own."""
    finder = _Finder()
    with suppress(Exception):  # whoever sends it will say so
        finder.dump(function)
    return finder.found


def in_module_of(function: Callable[..., Any]) -> list[Source]:
    """Those among its globals, which every process builds for itself when it imports them."""
    values = getattr(function, "__globals__", {}).values()
    bits = [value.bit_generator for value in values if isinstance(value, np.random.Generator)]
    return bits + [value for value in values if type(value) is random.Random]


def fingerprint(sources: Sequence[Source]) -> int:
    states = [s.getstate() if isinstance(s, random.Random) else s.state for s in sources]
    return int.from_bytes(hashlib.sha256(pickle.dumps(states)).digest())


def reseed(sources: Sequence[Source], *entropy: int) -> None:
    for k, source in enumerate(sources):
        seeds = np.random.SeedSequence([k, *entropy])
        if isinstance(source, random.Random):
            source.seed(seeds.generate_state(4).tobytes())
        else:
            source.state = type(source)(seeds).state
