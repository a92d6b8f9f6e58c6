"""Greedy openings, and swaps among them, that go by the cover and ignore capacities."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from marls_agents.planners.siting.model import Model
from marls_envs.common.kernels import dot

_MOST_TRIED = 200


def first_sites(model: Model, rng: np.random.Generator) -> np.ndarray:
    """(A,): sites that keep the openings' rules. Each is the best buy, by what it covers or else saves."""
    openings, is_open = model.openings, model.openings.existing.copy()
    shut = rng.permutation(np.flatnonzero(is_open))[: openings.close]
    is_open[shut], left = False, openings.count
    price = openings.price + (1e-9 * openings.price.mean() or 1.0)
    nearest = None if model.cost is None else model.cost[:, is_open].min(axis=1, initial=np.inf)
    while left != 0 and (allowed := openings.affordable(is_open, left)).any():
        if model.covers is not None:
            lacks = np.maximum(model.backup - model.covers @ is_open.astype(np.int32), 0)
            gains = np.where(allowed, (model.weights / np.maximum(lacks, 1) * (lacks > 0)) @ model.covers, -1)
            is_enough = model.miss.max() in (0, np.inf) and dot(model.weights, lacks > 0) <= _allowed_miss(
                model
            )
            if left is None and (gains.max() <= 0 or is_enough):
                break
            site = int((gains / (price if left is None else 1)).argmax())
        else:
            assert model.cost is not None and nearest is not None
            capacity, load = model.sizes
            losses = np.minimum(np.minimum(nearest, model.miss), 1e200) * rng.random(len(nearest))
            ranked = model.order[losses.argmax()]
            site = int(ranked[allowed[ranked]][0])
            after = np.minimum(nearest, model.cost[:, site])
            saving = (np.minimum(nearest, 1e200) - np.minimum(after, 1e200)).sum() - model.fixed[site]
            if left is None and saving <= 0 and capacity[is_open].sum() >= load.sum():
                break
            nearest = after
        is_open[site], left = True, left and left - 1
    return is_open


def _allowed_miss(model: Model) -> float:
    return 0.0 if np.isinf(model.miss).all() else model.allowance


def descend(model: Model, is_open: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """For a model with `covers`: the sites after each try to shut one or to swap it, until none gains."""
    assert model.covers is not None
    openings, covers, tried = model.openings, model.covers, np.zeros_like(is_open)
    miss, most_missed = np.where(np.isinf(model.miss), 0, model.miss), _allowed_miss(model)

    def best_with_one_more(sites: np.ndarray, options: np.ndarray) -> tuple[tuple[float, float], int]:
        """The least excess of weight that is missed, and then value; and the option for it, -1 being none."""
        lacks = model.backup - covers @ sites.astype(np.int32)
        saved = [np.append((part * (lacks == 1)) @ covers, 0)[options] for part in (model.weights, miss)]
        excess = np.maximum(
            dot(model.weights, lacks > 0) - saved[0] - most_missed - 1e-13 * model.weights.sum(), 0
        )
        values = (
            dot(miss, lacks > 0) - saved[1] + dot(model.fixed, sites) + np.append(model.fixed, 0)[options]
        )
        least = rng.permutation(np.flatnonzero(excess == excess.min()))
        if model.cost is not None:
            least, nearest = least[:_MOST_TRIED], model.cost[:, sites].min(axis=1, initial=np.inf)
            trips = np.where(options[least] < 0, np.inf, model.cost[:, options[least]])
            values[least] += np.minimum(trips, nearest[:, None]).sum(axis=0)
        best = least[values[least].argmin()]
        return (excess[best], values[best]), options[best]

    while len(left := np.flatnonzero(is_open & ~tried & (~openings.existing | (openings.close > 0)))):
        site, rest = rng.choice(left), is_open.copy()
        (excess, value), _ = best_with_one_more(is_open, np.array([-1]))
        rest[site], tried[site] = False, True
        alike = openings.existing & ~rest if openings.existing[site] else openings.affordable(rest, 1)
        may_drop = [-1] if openings.count is None and not openings.existing[site] else []
        key, option = best_with_one_more(rest, np.array([*may_drop, site, *np.flatnonzero(alike)]))
        if key < (excess, value * (1 - 1e-12)) and option != site:
            rest[option], tried[:] = rest[option] | (option >= 0), False
            is_open = rest
        yield is_open
