"""Interquartile means with bootstrap intervals, after Agarwal et al., "Deep Reinforcement Learning at
the Edge of the Statistical Precipice" (NeurIPS 2021)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

RESAMPLES = 2000


class Estimate(NamedTuple):
    """An interquartile mean, and its 95% percentile interval."""

    centre: float
    low: float
    high: float


def interquartile_mean(values: ArrayLike) -> np.ndarray:
    """Along the last axis, without the lowest and the highest quarter (rounded down) of the values."""
    ordered = np.sort(values)
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def bootstrap(strata: Sequence[ArrayLike]) -> Estimate:
    """Over all the values together. Each stratum (the seeds of one task) is resampled by itself."""
    rng = np.random.default_rng(0)
    groups = [np.sort(np.asarray(stratum, float)) for stratum in strata]
    resampled = np.hstack([rng.choice(group, (RESAMPLES, len(group))) for group in groups])
    low, high = np.quantile(interquartile_mean(resampled), [0.025, 0.975])
    return Estimate(float(interquartile_mean(np.concatenate(groups))), float(low), float(high))
