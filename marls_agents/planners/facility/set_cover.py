"""Local search for a small set of sites that covers every point.

It keeps one site fewer than the best cover so far, and swaps one at a time. A point's penalty grows for
as long as it is left out, which draws the swaps to the points that are hard to cover.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel, subkernel


class SetCoverSearch:
    """covers: (A, M) of bool. `best` starts as `cover`, which must leave no point out."""

    def __init__(self, covers: np.ndarray, cover: np.ndarray) -> None:
        by_site, by_point = sparse.csr_array(covers), sparse.csr_array(covers.T)
        self._links = by_site.indptr, by_site.indices, by_point.indptr, by_point.indices
        self._open = np.isin(np.arange(len(covers)), cover)
        self._best = self._open.copy()
        self._counts, self._penalties = covers[cover].sum(axis=0), np.ones(covers.shape[1], np.int64)
        self._scores = self._open * (by_site @ (self._counts == 1).astype(np.int64))
        self._changed, self._swaps = np.zeros(len(covers), np.int64), 0
        self.effort = 2e-9 * (sum(covers.shape) + 2 * by_site.nnz**2 / covers.size) + 2e-7
        """Estimated seconds for one swap."""

    @property
    def best(self) -> np.ndarray:
        return np.flatnonzero(self._best)

    def swap(self, count: int, rng: np.random.Generator) -> None:
        state = self._open, self._counts, self._penalties, self._scores, self._changed, self._best
        _swap(*self._links, *state, self._swaps, rng.random(count), np.empty(len(self._counts), np.int64))
        self._swaps += count


# scores[s]: the penalties that an open site alone covers, or that a closed one would cover first
@subkernel
def _toggle(
    site: int,
    rows: np.ndarray,
    points: np.ndarray,
    columns: np.ndarray,
    sites: np.ndarray,
    is_open: np.ndarray,
    counts: np.ndarray,
    penalties: np.ndarray,
    scores: np.ndarray,
) -> None:
    is_open[site], own = not is_open[site], scores[site]
    change = 1 if is_open[site] else -1
    for point in points[rows[site] : rows[site + 1]]:
        others = counts[point] - (change < 0)
        counts[point] += change
        if others < 2:
            for other in sites[columns[point] : columns[point + 1]]:
                if others == 0 or is_open[other]:
                    scores[other] -= change * penalties[point]
    scores[site] = own


@kernel
def _swap(
    rows: np.ndarray,
    points: np.ndarray,
    columns: np.ndarray,
    sites: np.ndarray,
    is_open: np.ndarray,
    counts: np.ndarray,
    penalties: np.ndarray,
    scores: np.ndarray,
    changed: np.ndarray,
    best: np.ndarray,
    time: int,
    draws: np.ndarray,
    left_out: np.ndarray,
) -> None:
    for draw in draws:
        time, leaving = time + 1, -1
        covered = counts.min() > 0
        if covered:
            for site in range(len(best)):
                best[site] = is_open[site]
        for site in range(len(is_open)):  # ties go to the site that has waited longest
            if (
                is_open[site]
                and (covered or changed[site] < time - 1)
                and (leaving < 0 or (scores[site], changed[site]) < (scores[leaving], changed[leaving]))
            ):
                leaving = site
        if leaving < 0:
            continue
        _toggle(leaving, rows, points, columns, sites, is_open, counts, penalties, scores)
        changed[leaving], size = time, 0
        for point in range(len(counts)):
            left_out[size] = point
            size += counts[point] == 0
        if covered:
            continue
        point, joining = left_out[int(draw * size)], leaving
        for site in sites[columns[point] : columns[point + 1]]:
            if site != leaving and (
                joining == leaving or (scores[site], -changed[site]) > (scores[joining], -changed[joining])
            ):
                joining = site
        _toggle(joining, rows, points, columns, sites, is_open, counts, penalties, scores)
        changed[joining] = time
        for point in left_out[:size]:
            if counts[point] == 0:
                penalties[point] += 1
                for site in sites[columns[point] : columns[point + 1]]:
                    scores[site] += 1
