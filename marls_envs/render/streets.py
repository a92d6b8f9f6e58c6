"""Streets as the straight segments that a picture can tell apart."""

from __future__ import annotations

import numpy as np

from marls_envs.geo.geometry import Polylines


def segments_of(streets: Polylines, corner: np.ndarray, cell: np.ndarray | float) -> np.ndarray:
    """(N, 2, 2) in whole cells from the `corner`, in order and each once.

    Coarser cells merge streets that lie close together, and leave no gaps, as a sample of them would.
    """
    cells = np.round((streets.points - corner) / cell).clip(0, 65535).astype(np.uint64)
    keys = cells[:, 0] << np.uint64(16) | cells[:, 1]
    drawn = keys[:-1] != keys[1:]
    drawn[streets.first[1:-1] - 1] = False
    before, after = keys[:-1][drawn], keys[1:][drawn]
    pairs = np.unique(np.minimum(before, after) << np.uint64(32) | np.maximum(before, after))
    return pairs.astype(">u8").view(">u2").astype(np.uint16).reshape(-1, 2, 2)
