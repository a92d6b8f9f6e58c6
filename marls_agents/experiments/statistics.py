"""Interquartile means with bootstrap intervals, after Agarwal et al., "Deep Reinforcement Learning at
the Edge of the Statistical Precipice" (NeurIPS 2021).

`python -m benchmarks.intervals` measures how often the intervals cover the truth.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

RESAMPLES = 2000
LEAST_SEEDS = 5


class Estimate(NamedTuple):
    """An interquartile mean and its 95% interval, whose ends are NaN if there are too few seeds."""

    centre: float
    low: float
    high: float

    @property
    def has_interval(self) -> bool:
        return not math.isnan(self.low)


def interquartile_mean(values: ArrayLike) -> np.ndarray:
    """Along the last axis, without the lowest and the highest quarter (rounded down) of the values."""
    ordered = np.sort(values)
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def bootstrap(strata: Sequence[ArrayLike], least_seeds: int = LEAST_SEEDS) -> Estimate:
    """Over all the values together. Each stratum (the seeds of one task) is resampled by itself.

    From few seeds the percentile interval is too narrow, so it is widened to Student's interval on the
    bootstrap's standard error. That alone would miss a second mode, which the percentiles catch.
    """
    groups = [np.sort(np.asarray(stratum, float)) for stratum in strata]
    centre, seeds = float(interquartile_mean(np.concatenate(groups))), min(map(len, groups))
    if seeds < least_seeds:
        return Estimate(centre, math.nan, math.nan)
    if all(group[0] == group[-1] for group in groups):
        return Estimate(centre, centre, centre)
    rng = np.random.default_rng(0)
    means = interquartile_mean(np.hstack([rng.choice(group, (RESAMPLES, len(group))) for group in groups]))
    low, high = np.quantile(means, [0.025, 0.975])
    margin = stdtrit(seeds - 1, 0.975) * means.std() * math.sqrt(seeds / (seeds - 1))
    return Estimate(centre, float(min(low, centre - margin)), float(max(high, centre + margin)))
