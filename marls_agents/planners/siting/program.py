"""A `Model` as an integer program for HiGHS."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.planners.siting.model import Model, Selection
from marls_agents.search.highs import Program, milp
from marls_envs.model.siting import SLACK

_SCALE = 2.0**20
"""About what the value to beat is scaled to, so that HiGHS's absolute tolerances are far below any gap."""
_TRUST = 2e-10
"""The share by which its bound is lowered."""


class Kept(NamedTuple):
    """What is left of a model. sites, forced: bool (A,), which may and must open. pairs: points, sites."""

    sites: np.ndarray
    forced: np.ndarray
    pairs: tuple[np.ndarray, ...]

    @classmethod
    def all_of(cls, model: Model, cutoff: float) -> Kept:
        """All that does not by itself cost more than `cutoff`, which a share of a split point never does."""
        sites = model.fixed <= cutoff
        pairs: tuple[np.ndarray, ...] = (np.zeros(0, np.int64),) * 2
        if model.cost is not None:
            pairs = np.nonzero(
                (model.cost <= min(np.inf if model.split else cutoff, np.finfo(float).max)) & sites
            )
        return cls(sites, np.zeros_like(sites), pairs)


def solve_program(
    model: Model, kept: Kept, cutoff: float, seconds: float, gap: float = 0.0
) -> Generator[None, None, tuple[Selection | None, float]]:
    """The best choice that it finds among what is `kept`, and a lower bound on those below `cutoff`.

    Without a cutoff there is no scale to judge by, so the bound is 0, or infinite if there is no choice.
    """
    program = _program(model, kept, cutoff)
    scale = cutoff if np.isfinite(cutoff) else program.costs.max()
    unit = 1.0 if model.resolution and scale < 1e8 else 2.0 ** np.frexp(scale)[1] / _SCALE
    scaled = program._replace(costs=program.costs / unit)
    found = yield from milp(scaled, max(seconds, 0.0), gap=gap, cutoff=cutoff / unit)
    bound = max(found.bound * unit * (1 - _TRUST), 0.0) if np.isfinite(cutoff) else 0.0
    if found.x is None:
        return None, np.inf if found.infeasible else bound
    n_sites, shares = len(model.fixed), None
    if model.capacity is not None:
        taken = found.x[n_sites : n_sites + len(kept.pairs[0])]
        taken = np.where(taken > 1e-9, taken, 0.0) if model.split else taken.round()
        shares = sparse.csr_array((taken, kept.pairs), (len(model.miss), n_sites))
    return model.judge(found.x[:n_sites] > 0.5, shares), bound


def _program(model: Model, kept: Kept, cutoff: float) -> Program:
    """Its variables are y (A,), then x for each kept pair, then z (M,)."""
    (points, sites), n_sites, n_points = kept.pairs, len(model.fixed), len(model.miss)
    sizes, blocks = (n_sites, len(points), n_points), []

    def add(y: object, x: object, z: object, low: object, high: object) -> None:
        given = [None if part is None else sparse.csr_array(part, dtype=float) for part in (y, x, z)]
        count = next(part.shape[0] for part in given if part is not None)
        parts = [
            sparse.csr_array((count, size)) if part is None else part
            for part, size in zip(given, sizes, strict=True)
        ]
        blocks.append(
            (sparse.hstack(parts), *(np.broadcast_to(np.asarray(end, float), count) for end in (low, high)))
        )

    of_point = sparse.csr_array(
        (np.ones(len(points)), (points, np.arange(len(points)))), (n_points, len(points))
    )
    of_site = sparse.csr_array(
        (np.ones(len(points)), (sites, np.arange(len(points)))), (n_sites, len(points))
    )
    each_point, each_site = sparse.eye_array(n_points), sparse.eye_array(n_sites, format="csr")
    may_miss = (
        np.isfinite(model.miss)
        & (model.split | (model.miss <= cutoff))
        & ((model.allowance > 0) | (model.weights == 0))
    )
    for row, low, high in model.openings.rows():
        add(row[None], None, None, low, high)
    add(each_site[np.flatnonzero(kept.forced)], None, None, 1, 1)
    if model.cost is not None:
        add(None, of_point, each_point if model.covers is None or model.capacity is not None else None, 1, 1)
        add(-of_site.T, sparse.eye_array(len(points)), None, -np.inf, 0)
    if model.capacity is not None:
        capacity, load = model.sizes
        unit = 2.0 ** np.frexp(capacity)[1] / 64
        room = capacity / (1 + SLACK)
        add(
            sparse.diags_array(-room / unit),
            sparse.diags_array(1 / unit) @ of_site.multiply(load[points]),
            None,
            -np.inf,
            0,
        )
        if (
            needed := load[~may_miss].sum()
        ) > 0:  # it follows from the others, but gives HiGHS a knapsack to cut
            add(np.minimum(room / needed, 1)[None], None, None, 1 - 1e-9, np.inf)
    if model.covers is not None:
        add(model.covers, None, model.backup * each_point, model.backup, np.inf)
    if 0 < model.allowance < np.inf:
        may_miss &= model.split | (model.weights <= model.allowance)
        add(None, None, np.where(may_miss, model.weights / model.allowance, 0)[None], -np.inf, 1)
    costs = model.fixed, np.zeros(0) if model.cost is None else model.cost[points, sites], model.miss
    free = np.concatenate([kept.sites, np.ones(len(points), bool), may_miss])
    is_whole = True, model.capacity is not None and not model.split, model.backup > 1
    rows, lower, upper = zip(*blocks, strict=True)
    return Program(
        np.where(free, np.concatenate(costs), 0),
        np.repeat(is_whole, sizes),
        sparse.vstack(rows, "csc"),
        np.concatenate(lower),
        np.concatenate(upper),
        free.astype(float),
    )
