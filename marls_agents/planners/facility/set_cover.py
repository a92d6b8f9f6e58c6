"""Local search for a small set of sites that covers every point, by row weighting (Gao et al., 2015).

It keeps one site fewer than the best cover so far, and swaps one at a time. A point's penalty grows for
as long as it is left out, which draws the swaps to the points that are hard to cover.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel, subkernel

_SECONDS_PER_ENTRY, _SECONDS_PER_SWAP = 2e-9, 2e-7


class _Cover(NamedTuple):
    """The points of each site and the sites of each point, as in CSR, and the state of the search.

    counts: (M,), the open sites that cover each point. changed: (A,), when each site was last swapped.
    scores: (A,), the penalties that an open site alone covers, or that a closed one would cover first.
    """

    site_starts: np.ndarray
    points: np.ndarray
    point_starts: np.ndarray
    sites: np.ndarray
    is_open: np.ndarray
    counts: np.ndarray
    penalties: np.ndarray
    scores: np.ndarray
    changed: np.ndarray


class SetCoverSearch:
    """Shrinks a `cover` that leaves no point out. covers: (A, M), whether each site covers each point."""

    def __init__(self, covers: np.ndarray, cover: np.ndarray) -> None:
        by_site, by_point = sparse.csr_array(covers), sparse.csr_array(covers.T)
        links = by_site.indptr, by_site.indices, by_point.indptr, by_point.indices
        is_open, counts = np.isin(np.arange(len(covers)), cover), covers[cover].sum(axis=0)
        scores = is_open * (by_site @ (counts == 1).astype(np.int64))
        self._state = _Cover(*links, is_open, counts, np.ones_like(counts), scores, np.zeros_like(scores))
        self._best = is_open.copy()
        self.swaps = 0
        entries = sum(covers.shape) + 2 * by_site.nnz**2 / covers.size
        self.effort = _SECONDS_PER_ENTRY * entries + _SECONDS_PER_SWAP
        """Estimated seconds for one swap."""

    @property
    def best(self) -> np.ndarray:
        """The smallest cover so far."""
        return np.flatnonzero(self._best)

    def swap(self, count: int, rng: np.random.Generator) -> None:
        _swap(self._state, self._best, self.swaps, rng.random(count))
        self.swaps += count


@subkernel
def _toggle(cover: _Cover, site: int) -> None:
    site_starts, points, point_starts, sites, is_open, counts, penalties, scores, _ = cover
    is_open[site] = not is_open[site]
    change, own_score = 1 if is_open[site] else -1, scores[site]
    for point in points[site_starts[site] : site_starts[site + 1]]:
        others = min(counts[point], counts[point] + change)
        counts[point] += change
        if others < 2:
            for other in sites[point_starts[point] : point_starts[point + 1]]:
                if others == 0 or is_open[other]:
                    scores[other] -= change * penalties[point]
    scores[site] = own_score


@kernel
def _swap(cover: _Cover, best: np.ndarray, time: int, draws: np.ndarray) -> None:
    _, _, point_starts, sites, is_open, counts, penalties, scores, changed = cover
    left_out = np.empty(len(counts), np.int64)
    for draw in draws:
        time += 1
        covered, leaving = counts.min() > 0, -1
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
        _toggle(cover, leaving)
        changed[leaving] = time
        if covered:
            continue
        size = 0
        for point in range(len(counts)):
            if counts[point] == 0:
                left_out[size] = point
                size += 1
        point, joining = left_out[int(draw * size)], leaving
        for site in sites[point_starts[point] : point_starts[point + 1]]:
            if site != leaving and (
                joining == leaving or (scores[site], -changed[site]) > (scores[joining], -changed[joining])
            ):
                joining = site
        _toggle(cover, joining)
        changed[joining] = time
        for point in left_out[:size]:
            if counts[point] == 0:
                penalties[point] += 1
                for site in sites[point_starts[point] : point_starts[point + 1]]:
                    scores[site] += 1
