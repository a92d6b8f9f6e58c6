"""The prior over items, in low rank: the weights are `basis @ z`, with z standard normal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from marls_agents.learners.ucb_gvi.params import WEIGHT_PARAMS
from marls_envs.api.sensing import Sensing

_Column = Callable[[int], np.ndarray]


def item_basis(sensing: Sensing, rank: int) -> np.ndarray:
    """(M, min(M, rank) + 1): a pivoted Cholesky factor of the covariance, and a level that all items share.

    With `rank` >= M it can express any weights.
    """
    n_items = sensing.n_items
    rank = min(rank, n_items)
    xy = sensing.item_xy
    correlation = _by_sensors(sensing) if xy is None else _by_distance(sensing, xy, rank)
    factor, left = np.ones((rank + 1, n_items)), np.ones(n_items)
    for done in range(rank):
        pivot = int(left.round(9).argmax())
        column = (1 - WEIGHT_PARAMS.own_share) * correlation(pivot)
        column[pivot] = 1.0
        factor[done] = (column - factor[:done, pivot] @ factor[:done]) / np.sqrt(left[pivot])
        left -= factor[done] ** 2
    return np.ascontiguousarray(factor.T)


def _by_distance(sensing: Sensing, xy: np.ndarray, rank: int) -> _Column:
    """A Matern 3/2 kernel, as wide as a view, or as it must be for `rank` of its bumps to cover the items."""

    def distances(item: int) -> np.ndarray:
        return np.hypot(*(xy - xy[item]).T)

    gaps = distances(0)
    for _ in range(rank - 1):
        gaps = np.minimum(gaps, distances(int(gaps.argmax())))
    width = max(_view_radius(sensing, xy), float(gaps.max()))

    def correlation(item: int) -> np.ndarray:
        if width == 0:
            return np.zeros(len(xy))
        scaled = np.sqrt(3) * distances(item) / width
        return (1 + scaled) * np.exp(-scaled)

    return correlation


def _view_radius(sensing: Sensing, xy: np.ndarray) -> float:
    """The root mean square distance of the items in a view from its middle."""
    views = sensing.views
    sample = views[:: max(views.shape[0] // WEIGHT_PARAMS.sampled_views, 1)]
    mass, xy = sample.sum(axis=1), xy - xy.mean(axis=0)
    spread = sample @ (xy**2).sum(axis=1) - ((sample @ xy) ** 2).sum(axis=1) / np.maximum(mass, 1e-300)
    return float(np.sqrt(max(spread.sum(), 0) / max(mass.sum(), 1e-300)))


def _by_sensors(sensing: Sensing) -> _Column:
    """The cosine similarity of the rows from which two items are sensed, for items without positions."""
    columns = sensing.views.T.tocsr()
    lengths = np.sqrt(np.maximum(columns.multiply(columns).sum(axis=1), 1e-300))
    return lambda item: (columns[[item]] @ sensing.views).toarray()[0] / lengths / lengths[item]
