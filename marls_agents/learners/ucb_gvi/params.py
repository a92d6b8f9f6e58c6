"""The tuning numbers of practical UCB-GVI. `python -m benchmarks.learning` measures their effect."""

from dataclasses import dataclass


@dataclass(frozen=True)
class UCBGVIParams:
    """How practical mode explores and plans.

    bonus_share, spread, surprise: the bonus at `exploration=1` before any visit, as in `Optimism`.
    patience, patience_without_bonus: the growth in the log of the counts after which it plans again. Plans
        without a bonus cost more.
    playing_rounds, deploying_rounds: of best responses.
    floor, floor_with_bonus: smaller chances are left out of marginal rewards.
    broad_share: of the (step, state) places, in which a broad episode of pure exploration is optimistic.
    least_promise: the value that such an episode must have at first. It falls as the learning goes on.
    haste: a targeted episode values a pair at 1, plus the share of the episode that is left over this.
    share_of_risk, risk_margin: a plan leans on the moves that have been lucky so far, so it aims for this
        share of the risk; but for this many times the least risk that is possible, where that is more.
    unreachable: a least risk from which no way to an end counts as known.
    strengths: those that smoothing chooses among, in visits.
    unforeseen: the chance that it grants to a successor that nothing else suggests.
    most_borrowed: a state with more successors lends none to its actions, or the model would be dense.
    """

    bonus_share: float = 0.3
    spread: float = 0.3
    surprise: float = 0.1
    patience: float = 0.3
    patience_without_bonus: float = 0.5
    playing_rounds: int = 1
    deploying_rounds: int = 2
    floor: float = 1e-4
    floor_with_bonus: float = 1e-3
    broad_share: float = 0.15
    least_promise: float = 0.2
    haste: float = 10
    share_of_risk: float = 0.5
    risk_margin: float = 1.5
    unreachable: float = 0.999
    strengths: tuple[float, ...] = (0.0, *(0.05 * 2**power for power in range(11)))
    unforeseen: float = 1e-3
    most_borrowed: int = 16


@dataclass(frozen=True)
class WeightParams:
    """How the items' weights are learned, where the reward is unknown.

    rank: the default of the setting.
    own_share: of an item's prior variance, which it shares with no other.
    sampled_views: how many give the typical size of a view.
    least_knots, coefficients: an episode has this many knots, or more while they hold this many numbers.
    durations, noises: the fields of the `Prior`s to choose among.
    least_gain: in log evidence, for which another prior is taken.
    corrections: the Richardson-Lucy steps that make up for cutting off negative weights.
    growth: of the variance of a draw, with the log of the number of runs.
    replanning: a run counts as a growth of this over the number of runs. So a plan lasts until the runs have
        grown by about a tenth.
    """

    rank: int = 256
    own_share: float = 0.1
    sampled_views: int = 256
    least_knots: int = 16
    coefficients: int = 4096
    durations: tuple[float, ...] = 0.01, 0.1, 0.3, 1.0, 3.0, 30.0, 1e4
    noises: tuple[float, ...] = 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0
    least_gain: float = 1.0
    corrections: int = 8
    growth: float = 2.0
    replanning: float = 3.0


PARAMS, WEIGHT_PARAMS = UCBGVIParams(), WeightParams()
