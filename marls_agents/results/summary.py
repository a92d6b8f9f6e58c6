"""A result's figures in the user's units. Text, `--json` and reports are all made from it.

A key is absent where it does not apply. Rewards are scaled so that one step pays at most 1.

- `value`, `stderr`, `upper_bound`, `contributions`: in reward. Times `scale`, they are in the input's
  weights.
- `certified`, `optimal`: the proved share of the optimum, and whether the gap is closed. In placement they
  are of the objective, and with `--until` of the number that was `minimised`, whose lower bound is
  `least_possible`.
- `grid_only`: whether those claims hold only for moves on a grid that marls laid.
- `stopped`: `optimal`, `progress ended`, `time limit` or `interrupted`.
- `notes`, `caveats`, `warnings`: what was read and assumed, what the claims are true of, and every warning.
- `agents`, `horizon`, `states`, `items`, `total_weight`: the problem's sizes. `out_of_sight` and
  `weight_out_of_sight` count what no agent can ever sense.
- `team`: each `agent`, what it `adds`, its `start` or `site`, and its `moves`, `length` and `turns`.
- `team_sizes`: with a range of agents, the figures for each size.
- `meetings`, `separation`, `home_chance`, `rules_kept`: the expected meetings, the distance that was asked
  for, each agent's chance to be home in time, and whether the rules hold.
- `seconds_per_step`, `flight`: the time of a step; and the `seconds` that each drone flies and is `allowed`,
  and the `closest` that two come.
- `lost`, `overruns`: after replanning, the lost agents, and whether the plan can outlast the first one's
  time.
- `revealed`: in a simulation, what is earned with nothing hidden.

Placement adds these. With capacities, costs and the like, `value` is the share that is covered, or else the
same as `certified`.

- `sites`, `existing`, `closed`: ids, as in the input. A facility that relocates gives its last site.
- `objective_name`, `objective`, `objective_bound`, `gap`, `total_demand`: summed over the steps. `objective`
  is null if demand is left unserved, `measure` says what it measures, and `before` is that of the existing
  sites alone.
- `trips`, `trips_before`: the `mean`, `p90` and `worst` trip, and the weight that is `served`.
- `change`: the weight that is `gaining` and its `mean_gain`, the same for `losing`, and who gains `most`.
- `far`, `mean_distance`, `weight_beyond_far`: the cap on a trip, the real mean, and the weight that is
  farther.
- `loads`, `loads_before`, `capacities`, `opening_cost`, `assignments`, `shares`: by site, or by point.

A survey adds these. Its `value` is the ground that is covered, in m², and its `upper_bound` is all the
ground.

- `seconds`, `least_possible`, `covered`: the time until the last landing, its lower bound, and the share of
  the ground.
- `sorties`: each with its `agent`, `sortie`, `start`, `seconds`, `length` and `turns`.
- `risks`: two `agents`, the `seconds` at which they are due at a `position`, and whether it remains
  `on_time`.
"""

# To add a key to `--json`, add a field to `Summary` or `AgentSummary` and fill it in the result's
# `summary()`.

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple

from marls_agents.results.flight import FlightSummary
from marls_envs.common.spelling import option
from marls_envs.common.wording import agent_numbers, counted, listed, quoted
from marls_envs.model.objective import Objective, Score
from marls_envs.model.wording import Wording

Place = str | list[float]
"""An id, a position in the input's coordinates, or a number from 1."""

_NOT_IN_JSON = {"json": False}


def _null_beside(other: str) -> Any:
    """A field whose None is a null in JSON wherever the field `other` is set. Any other None is left out."""
    return field(default=None, metadata={"null_beside": other})


@dataclass(frozen=True, kw_only=True)
class AgentSummary:
    """One agent's part of a summary.

    agent: its number, which it keeps when others are lost.
    adds: its gain over the agents before it. objective: the placement's amount once it has joined.
    goal: where it is to go next, if the plan is only the next part of a mission.
    moves, length, turns: of its likeliest route, where items pay once. See `Travel`.
    """

    adds: float | None = _null_beside("site")
    start: Place | None = None
    site: Place | None = None
    goal: Place | None = None
    objective: float | None = None
    moves: int | None = None
    length: float | None = None
    turns: int | None = None
    agent: int | None = None


@dataclass(frozen=True)
class SortieSummary:
    """One flight of a survey. start: its take-off, in seconds since the survey began."""

    agent: int
    sortie: int
    start: float
    seconds: float
    length: float
    turns: int


@dataclass(frozen=True)
class RiskSummary:
    """Where two drones could come too close, and when each is due there. on_time: even if both keep time."""

    agents: list[int]
    seconds: list[float]
    position: list[float]
    on_time: bool


@dataclass(frozen=True)
class TripSummary:
    """The mean trip, the one that 90% of the weight is within, the worst, and the weight that is served."""

    mean: float | None = None
    p90: float | None = None
    worst: float | None = None
    served: float = 0.0


@dataclass(frozen=True)
class ChangeSummary:
    """The weight whose trips get shorter and by how much, the same for longer, and who gains most."""

    gaining: float
    mean_gain: float
    losing: float
    mean_loss: float
    most: list[str]


class TeamSize(NamedTuple):
    """The result for one size of team, in the user's units."""

    agents: int
    score: Score
    certified: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Summary:
    """A result's figures. The fields are the keys of `--json`, and None where they do not apply.

    `value`, `stderr`, `upper_bound`, `contributions`, `gpo` and the regrets are in reward. `score` has the
    first three in the user's units, which `units` names; its value is infinite if demand is `unserved`.
    """

    score: Score = field(repr=False, metadata=_NOT_IN_JSON)
    units: Objective = field(default_factory=Objective, repr=False, metadata=_NOT_IN_JSON)
    wording: Wording = field(default_factory=Wording, repr=False, metadata=_NOT_IN_JSON)
    total_in_sight: float | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    """The weight that there is to earn, without that of the items which no agent can ever sense."""

    method: str
    value: float
    stderr: float = 0.0
    upper_bound: float
    certified: float
    optimal: bool
    contributions: list[float]
    agents: int
    horizon: int
    states: int
    scale: float = 1.0
    team: list[AgentSummary]
    items: int | None = _null_beside("total_weight")
    total_weight: float | None = None
    out_of_sight: int | None = None
    weight_out_of_sight: float | None = None
    cumulative: bool | None = None
    task: str | None = None
    unit: str | None = None

    # Routes: the team's sums, and what `until` proved of the one that it minimised
    length: float | None = None
    turns: int | None = None
    minimised: str | None = None
    least_possible: float | None = None

    # Rules: each agent's chance of being at its end in time, and the expected number of conflicts
    home_chance: list[float] | None = None
    meetings: float | None = None
    separation: float | None = None
    rules_kept: bool | None = None
    seconds_per_step: float | None = None
    flight: FlightSummary | None = None

    # Surveys: the time until the last landing, which `least_possible` bounds, and the share of the ground
    seconds: float | None = None
    covered: float | None = None
    sorties: list[SortieSummary] | None = None
    altitude: float | None = None
    height_step: float | None = None
    risks: list[RiskSummary] | None = None

    # Placement
    sites: list[Place] | None = None
    existing: list[Place] | None = None
    objective_name: str | None = None
    total_demand: float | None = None
    objective: float | None = _null_beside("total_demand")
    objective_bound: float | None = _null_beside("total_demand")
    gap: float | None = _null_beside("total_demand")
    unserved: list[str] | None = None

    stopped: str | None = None
    team_sizes: list[dict[str, Any]] | None = None
    notes: list[str] | None = None

    # A controller on a hidden state. `revealed` is in reward: what is earned if nothing is hidden
    simulated: bool | None = None
    revealed: float | None = None
    bound_confidence: float | None = None

    # Learning, or the episodes that were simulated
    episodes: int | None = None
    gpo: float | None = None
    mode: str | None = None
    regret: list[float] | None = None
    half_regret: list[float] | None = None

    # What the figures are true of. See `caveats.py`
    grid_only: bool | None = None
    caveats: list[str] | None = None
    warnings: list[str] | None = None
    lost: list[int] | None = None
    overruns: bool | None = None
    far: float | None = None
    weight_beyond_far: float | None = None
    mean_distance: float | None = None

    # Sites that do not move: what `objective` measures, and the same before, with the existing sites alone
    measure: str | None = None
    before: float | None = _null_beside("trips_before")
    trips: TripSummary | None = None
    trips_before: TripSummary | None = None
    change: ChangeSummary | None = None
    loads: dict[str, float] | None = None
    loads_before: dict[str, float] | None = None
    capacities: dict[str, float] | None = None
    assignments: dict[str, str] | None = None
    shares: dict[str, dict[str, float]] | None = None
    closed: list[str] | None = None
    opening_cost: float | None = None
    noun: str = field(default="", metadata=_NOT_IN_JSON)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return dict(_as_json(self))

    @property
    def conflicts(self) -> float | None:
        """The expected number of times that two agents come too close. It is `meetings` by its usual name."""
        return self.meetings

    @property
    def agent_numbers(self) -> list[int]:
        """The number of each member of `team`."""
        return agent_numbers(self.agents, self.lost or ())

    @property
    def actor(self) -> str:
        """What the figures are of."""
        return "controller" if self.simulated else "plan"

    @property
    def scope(self) -> str:
        """What follows any claim about the best possible."""
        return " on this grid" if self.grid_only else ""

    @property
    def share(self) -> float | None:
        """The value for each unit of `total_in_sight`: the share that is covered, or the mean distance."""
        return None if (total := self.total_in_sight) is None else self.score.value / (total or 1.0)

    @property
    def fewest(self) -> tuple[str, int, int] | None:
        """For a plan that was to reach a goal: what was minimised, its number, and the least possible."""
        if self.least_possible is None or self.sorties is not None:
            return None
        found = ("step", self.horizon) if self.minimised == "horizon" else ("agent", self.agents)
        return *found, int(self.least_possible)

    def check_feasible(self) -> None:
        """Raise a `ValueError` for a median placement that leaves demand with no facility in reach."""
        if self.unserved:
            verdict = "no plan can" if self.objective_bound is None else "found no plan that can"
            raise ValueError(
                f"{verdict} serve all the demand with {counted(self.agents, 'agent')}: the best leaves "
                f"{listed([quoted(name) for name in self.unserved], 5)} with no route to a facility. "
                f"Raise {option('agents')}, or use {option('objective', 'cover')}"
            )

    def by_team_size(self) -> list[TeamSize]:
        """`team_sizes` in the user's units."""
        sizes = []
        for row in self.team_sizes or ():
            score = self.units.score(row["value"], row["upper_bound"])
            if "objective" in row:
                score = Score(
                    or_inf(row["objective"]), or_inf(row["objective_bound"]), 0.0, self.score.minimise
                )
            # Only the row's own share allows for sampling.
            sizes.append(TeamSize(row["agents"], score, min(score.certified, row.get("certified", 1.0))))
        return sizes


def _as_json(node: Any) -> Any:
    if isinstance(node, list):
        return [_as_json(part) for part in node]
    if not is_dataclass(node):
        return copy.deepcopy(node)
    result = {}
    for each in fields(node):
        decisive = getattr(node, each.metadata.get("null_beside", each.name))
        value = getattr(node, each.name)
        if each.metadata.get("json", True) and (value is not None or decisive is not None):
            result[each.name] = _as_json(value)
    return result


def or_inf(number: float | None) -> float:
    """JSON has no infinity, so a null stands for it."""
    return math.inf if number is None else float(number)
