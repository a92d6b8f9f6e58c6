"""Arrays as compressed text, thinned until they fit a budget, so that a page's size has a ceiling."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from marls_agents.results.result import spaced

PackedArray = dict[str, Any]


def pack(array: np.ndarray) -> PackedArray:
    """An array of uint8 or uint16. Each row is stored as its change from the last, mostly nothing."""
    changes = array.copy()
    if array.ndim > 1:
        changes[1:] -= array[:-1]
    stream = zlib.compress(changes.astype(array.dtype.newbyteorder("<")).tobytes())
    return {"shape": array.shape, "bytes": array.itemsize, "packed": base64.b64encode(stream).decode()}


def pack_within(
    budget: int, count: int, build: Callable[[int], np.ndarray], least: int = 1
) -> tuple[PackedArray, int]:
    """`build(n)` packed, for an n up to `count` at which it takes at most `budget` characters; and that n."""
    while True:
        packed = pack(build(count))
        if len(packed["packed"]) <= budget or count <= least:
            return packed, count
        count = max(int(0.9 * count * budget / len(packed["packed"])), least)


def pack_steps(table: np.ndarray, steps: np.ndarray, budget: int) -> PackedArray:
    """As many rows of `table` as fit, with their `steps`."""
    packed, count = pack_within(budget, len(table), lambda count: table[spaced(len(table), count)])
    return packed | {"steps": steps[spaced(len(table), count)].tolist()}
