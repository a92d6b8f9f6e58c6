"""Interquartile means and probabilities of improvement, with intervals, after Agarwal et al., "Deep
Reinforcement Learning at the Edge of the Statistical Precipice" (NeurIPS 2021).

A method's *scores* on a task are (runs, instances), or (runs,) on a fixed problem. Every run of every method
meets the same instances, so seeds and instances are crossed: neither is nested in the other.

`python -m benchmarks.intervals` measures how often the intervals cover the truth.

A share's interval comes from a bootstrap of each task by itself, with one draw of the instances for all the
seeds. It spans both the bootstrap's 2.5% and 97.5% points and Student's interval on its standard errors. A
probability's interval is Wilson's, for as many independent trials as the runs are worth.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

RESAMPLES = 2000
LEAST_SEEDS = LEAST_INSTANCES = 5
_Z = 1.959964  # the 97.5% point of the standard normal
_TIE = 1e-6  # scores that differ by a smaller share count as equal


class Estimate(NamedTuple):
    """A figure and its 95% interval, whose ends are NaN if there are too few seeds or instances."""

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


def bootstrap(strata: Sequence[ArrayLike], least_seeds: int | Sequence[int] = LEAST_SEEDS) -> Estimate:
    """The interquartile mean of all runs, each of which counts with its mean over the instances.

    strata: the scores on each task, which is resampled by itself.
    least_seeds: the runs that an interval needs, in all strata or in each. Where it is 1, a single run stands
        for as many as the other strata have.

    From few seeds the percentile interval is too narrow, so it is widened to Student's interval on the
    bootstrap's standard errors. That alone would miss a second mode, which the percentiles catch.
    """
    groups, needed = [_scores(stratum) for stratum in strata], np.broadcast_to(least_seeds, len(strata))
    enough = all(map(_is_enough, groups, needed))
    most = max(map(len, groups))
    groups = [
        group.repeat(most, axis=0) if len(group) == least == 1 else group[np.argsort(group.mean(axis=1))]
        for group, least in zip(groups, needed, strict=True)
    ]
    centre = float(interquartile_mean(np.concatenate([group.mean(axis=1) for group in groups])))
    if not enough:
        return Estimate(centre, math.nan, math.nan)
    if not any(np.ptp(group) for group in groups):
        return Estimate(centre, centre, centre)
    rng = np.random.default_rng(0)
    drawn = np.concatenate([_resampled(group, task, rng) for task, group in enumerate(groups)], axis=-1)
    by_seed, by_instance, by_both = interquartile_mean(drawn)
    low, high = np.quantile(by_both, [0.025, 0.975])
    margin = math.hypot(
        _student(by_seed, [len(group) for group in groups]),
        _student(by_instance, [group.shape[1] for group in groups]),
    )
    return Estimate(centre, float(min(low, centre - margin)), float(max(high, centre + margin)))


def _scores(stratum: ArrayLike) -> np.ndarray:
    scores = np.asarray(stratum, float)
    return scores.reshape(len(scores), -1)


def _is_enough(scores: np.ndarray, least_seeds: int) -> bool:
    return len(scores) >= least_seeds and not 1 < scores.shape[1] < LEAST_INSTANCES


def _resampled(scores: np.ndarray, task: int, rng: np.random.Generator) -> np.ndarray:
    """(3, RESAMPLES, runs): the runs' means when the seeds are drawn again, or the instances, or both."""
    runs, instances = scores.shape
    seeds, means = rng.integers(runs, size=(RESAMPLES, runs)), scores.mean(axis=1)
    by_instance = np.einsum("ni,ri->nr", _drawn_shares(instances, task), scores)  # one draw serves all seeds
    return np.stack([means[seeds], by_instance, np.take_along_axis(by_instance, seeds, axis=1)])


@lru_cache(12)
def _drawn_shares(instances: int, task: int) -> np.ndarray:
    """(RESAMPLES, instances): the part of each resample that is each instance."""
    rng = np.random.default_rng([1, task])
    return rng.multinomial(instances, np.full(instances, 1 / instances), RESAMPLES) / instances


def _student(resampled: np.ndarray, counts: list[int]) -> float:
    """Half the width of Student's interval, for the fewest seeds or instances that were resampled."""
    count = min((each for each in counts if each > 1), default=0)
    if not count:
        return 0.0
    return stdtrit(count - 1, 0.975) * resampled.std() * math.sqrt(count / (count - 1))


def probability_of_improvement(
    first: Sequence[ArrayLike], second: Sequence[ArrayLike], least_seeds: ArrayLike = LEAST_SEEDS
) -> Estimate:
    """The chance that a run of one method beats a run of another, on a random instance of a random task.

    A tie counts as half.

    first, second: their scores on each task.  least_seeds: as for `bootstrap`, and broadcast to (tasks, 2).

    A bootstrap would claim certainty whenever one method won every time. So the interval is Wilson's, for as
    many independent trials as the scores are worth.
    """
    pairs = [(_scores(one), _scores(other)) for one, other in zip(first, second, strict=True)]
    needed = np.broadcast_to(least_seeds, (len(pairs), 2)).tolist()
    wins = [_wins(*pair) for pair in pairs]
    chance = float(np.mean([each.mean() for each in wins]))
    if not all(all(map(_is_enough, pair, least)) for pair, least in zip(pairs, needed, strict=True)):
        return Estimate(chance, math.nan, math.nan)
    weight = max(_trial_weight(*each) for each in zip(pairs, wins, needed, strict=True)) / len(pairs)
    pull = _Z**2 * weight
    margin = math.sqrt(pull * chance * (1 - chance) + pull**2 / 4)
    low, high = ((chance + pull / 2 + side * margin) / (1 + pull) for side in (-1, 1))
    return Estimate(chance, min(max(low, 0.0), chance), max(min(high, 1.0), chance))


def _wins(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(runs of first, runs of second, instances): 1, 0, or a half where only rounding parts them."""
    lead = first[:, None] - second
    return 0.5 + 0.5 * np.sign(lead) * (np.abs(lead) > _TIE * np.abs(second))


def _trial_weight(pair: tuple[np.ndarray, np.ndarray], wins: np.ndarray, least_seeds: list[int]) -> float:
    """1/n, for the n independent trials that would tell as much as these wins."""
    seeded = [len(each) for each, least in zip(pair, least_seeds, strict=True) if least >= LEAST_SEEDS]
    most = 1 / min(seeded) if seeded else 0.0
    instances = wins.shape[2]
    if instances == 1:
        return most
    # Two estimates. The second, from the part of the lead's variance that is due to seeds, needs no losses.
    variance = 0.0
    for axis, count in enumerate(wins.shape):
        if count > 1:
            means = np.moveaxis(wins, axis, 0).reshape(count, -1).mean(axis=1)
            variance += (stdtrit(count - 1, 0.975) / _Z) ** 2 * means.var(ddof=1) / count
    by_wins = variance / (wins.mean() * (1 - wins.mean()) or 1)
    spread = (pair[0][:, None] - pair[1]).var() or 1.0
    by_leads = sum(each.mean(axis=1).var(ddof=1) / len(each) for each in pair if len(each) > 1) / spread
    return float(np.clip(max(by_wins, by_leads + 1 / instances), 0, most + 1 / instances))
