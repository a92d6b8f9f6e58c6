"""Random numbers that depend on an episode's key and the step, and never on what the team did."""

from __future__ import annotations

import numpy as np

from marls_envs.common.kernels import kernel, subkernel

SLIPS, TARGETS, DETECTIONS = range(3)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@subkernel
def _mixed(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def uniform_draws(keys: np.ndarray, steps: np.ndarray, stream: int, count: int) -> np.ndarray:
    """(N, count) in [0, 1), for the episodes with `keys` (N,) at `steps` (N,)."""
    draws = np.empty((len(keys), count))
    for team in range(len(keys)):
        state = _mixed(_mixed(np.uint64(keys[team])) + _GOLDEN * np.uint64(3 * steps[team] + stream + 1))
        for index in range(count):
            state += _GOLDEN
            draws[team, index] = np.int64(_mixed(state) >> np.uint64(11)) * 2.0**-53
    return draws
