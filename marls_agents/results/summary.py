"""A result's figures in the user's units. Text, `--json` and reports are all made from it.

To add a key to `--json`, add a field to `Summary` or `AgentSummary` and fill it in `summary_of`.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from marls_agents.constraints.compliance import compliance
from marls_agents.results.base import BasePlan
from marls_agents.results.records import name_of
from marls_agents.results.runs import likeliest_run
from marls_agents.results.travel import travel_of
from marls_envs import TeamMDP
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.model.objective import Objective, Score
from marls_envs.model.reach import out_of_sight
from marls_envs.model.wording import Wording

Place = str | list[float]
"""An id, a position in the input's coordinates, or a number from 1."""

_SIZE_KEYS = "agents", "value", "upper_bound", "certified", "objective", "objective_bound", "sites"
_NOT_IN_JSON = {"json": False}
_FROM_DETAILS = "stopped", "team_sizes", "notes", "minimised", "least_possible"
_FROM_LEARNING = "gpo", "mode", "regret", "half_regret"


def _null_beside(other: str) -> Any:
    """A field whose None is a null in JSON wherever the field `other` is set. Any other None is left out."""
    return field(default=None, metadata={"null_beside": other})


@dataclass(frozen=True, kw_only=True)
class AgentSummary:
    """One agent's part of a summary.

    adds: its gain over the agents before it. objective: the placement's amount once it has joined.
    moves, length, turns: of its likeliest route, where items pay once. See `Travel`.
    """

    adds: float | None = _null_beside("site")
    start: Place | None = None
    site: Place | None = None
    objective: float | None = None
    moves: int | None = None
    length: float | None = None
    turns: int | None = None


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
    least_possible: int | None = None

    # Rules: each agent's chance of being at its end in time, and the expected number of conflicts
    home_chance: list[float] | None = None
    meetings: float | None = None
    separation: float | None = None
    rules_kept: bool | None = None
    seconds_per_step: float | None = None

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

    # Learning
    episodes: int | None = None
    gpo: float | None = None
    mode: str | None = None
    regret: list[float] | None = None
    half_regret: list[float] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return dict(_as_json(self))

    @property
    def conflicts(self) -> float | None:
        """The expected number of times that two agents come too close. It is `meetings` by its usual name."""
        return self.meetings

    @property
    def share(self) -> float | None:
        """The value for each unit of `total_in_sight`: the share that is covered, or the mean distance."""
        return None if (total := self.total_in_sight) is None else self.score.value / (total or 1.0)

    @property
    def fewest(self) -> tuple[str, int, int] | None:
        """For a plan that was to reach a goal: what was minimised, its number, and the least possible."""
        if self.least_possible is None:
            return None
        found = ("step", self.horizon) if self.minimised == "horizon" else ("agent", self.agents)
        return *found, self.least_possible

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
                score = score._replace(value=or_inf(row["objective"]), bound=or_inf(row["objective_bound"]))
            # Only the row's own share allows for sampling.
            sizes.append(TeamSize(row["agents"], score, min(score.certified, row.get("certified", 1.0))))
        return sizes


def summary_of(plan: BasePlan) -> Summary:
    mdp, units, score = plan.problem, plan.objective, plan.score
    team: list[dict[str, Any]] = [{"adds": units.difference(added)} for added in plan.contributions]
    facts: dict[str, Any] = {"score": score, "total_in_sight": units.total}
    if mdp is not None:
        facts |= _problem(mdp, team)
        if units.serving or (mdp.scene is not None and mdp.scene.one_shot):
            facts |= _sites(plan, mdp, units, score, team)
        elif units.once:
            facts |= _routes(plan, mdp, team)
        if mdp.horizon > 1 or mdp.rules:
            chances, conflicts, kept = compliance(mdp, plan.policy.compact(mdp))
            facts |= {
                "meetings": conflicts,
                "separation": mdp.rules.separation,
                "rules_kept": kept if mdp.rules else None,
                "home_chance": None if chances is None else chances.tolist(),
            }
    facts |= {key: plan.details.get(key) for key in _FROM_DETAILS}
    if facts["stopped"] == "optimal" and not plan.optimal:  # version 1 judged that in reward
        facts["stopped"] = "progress ended"
    if learning := plan.details.get("learning"):
        facts |= {key: learning.get(key) for key in _FROM_LEARNING} | {"episodes": learning["episodes"][-1]}
    proof = plan.fewest or score
    agents, horizon, states = map(int, plan.policy.shape)
    return Summary(
        units=units,
        method=plan.method,
        value=float(plan.value),
        stderr=float(plan.stderr),
        upper_bound=float(plan.upper_bound),
        certified=float(proof.certified),
        optimal=bool(plan.optimal and proof.optimal),
        agents=agents,
        horizon=horizon,
        states=states,
        contributions=[float(added) for added in plan.contributions],
        team=[AgentSummary(**member) for member in team],
        **facts,
    )


def summarise(plan: BasePlan) -> dict[str, Any]:
    """The object that `--json` prints."""
    return summary_of(plan).to_dict()


def team_size_row(plan: BasePlan) -> dict[str, Any]:
    """What is kept of each plan when team sizes are compared."""
    summary = summarise(plan)
    return {key: summary[key] for key in _SIZE_KEYS if key in summary}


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


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def or_inf(number: float | None) -> float:
    """JSON has no infinity, so a null stands for it."""
    return math.inf if number is None else float(number)


def _place(mdp: TeamMDP, place: int) -> Place:
    scene = mdp.scene
    assert scene is not None
    if scene.place_ids is not None or scene.place_xy is None or mdp.wording.numbered:
        return name_of(scene.place_ids, place)
    return list(np.round(scene.position_of(place), 7).tolist())


def _problem(mdp: TeamMDP, team: list[dict[str, Any]]) -> dict[str, Any]:
    """What any problem adds to the summary, and to each member of `team`."""
    reward, scene, weights = mdp.reward, mdp.scene, mdp.reward.item_weights()
    facts = {
        "wording": mdp.wording,
        "scale": float(reward.scale),
        "items": reward.n_items and int(reward.n_items),
        "total_weight": float(reward.scale if weights is None else weights.sum(axis=1).max()),
        "cumulative": bool(reward.is_cumulative),
    }
    if weights is not None and (hidden := out_of_sight(mdp)) is not None:
        by_item = weights.max(axis=0) if reward.is_cumulative else weights.sum(axis=0)
        facts["out_of_sight"] = int(hidden.sum())
        facts["weight_out_of_sight"] = float(by_item[hidden].sum())
        facts["total_in_sight"] = float(by_item[~hidden].sum())  # a difference could lose every digit
    if scene is None:
        return facts
    if not scene.one_shot:
        for member, start in zip(team, mdp.starts, strict=True):
            member["start"] = _place(mdp, int(start))
    return facts | {"task": scene.task, "unit": scene.frame.unit, "seconds_per_step": scene.seconds_per_step}


def _routes(plan: BasePlan, mdp: TeamMDP, team: list[dict[str, Any]]) -> dict[str, Any]:
    """What a set of routes adds to the summary, and to each member of `team`."""
    xy = None if mdp.scene is None else mdp.scene.place_xy
    travels = [travel_of(states, xy) for states in likeliest_run(plan).states.T]
    for member, travel in zip(team, travels, strict=True):
        member |= travel._asdict()
    turns = None if xy is None else sum(travel.turns or 0 for travel in travels)
    return {"length": sum(travel.length for travel in travels), "turns": turns}


def _sites(
    plan: BasePlan, mdp: TeamMDP, units: Objective, score: Score, team: list[dict[str, Any]]
) -> dict[str, Any]:
    """What a set of sites adds to the summary, and to each member of `team`."""
    scene, sites = mdp.scene, likeliest_run(plan).places[-1]
    assert scene is not None
    names = [_place(mdp, site) for site in sites]
    for member, name in zip(team, names, strict=True):
        member["site"] = name
    facts: dict[str, Any] = {"sites": names, "existing": [_place(mdp, site) for site in scene.existing]}
    if not units.serving:
        return facts

    amounts = units.amounts_at(sites)
    if not scene.one_shot:
        converted = units.amount(np.cumsum(plan.contributions))
        known = units.rounding <= 1e-4 * np.maximum(converted, score.value or math.inf)
        amounts[1:] = np.where(known, converted, np.nan)
    if math.isfinite(score.value):
        amounts[-1] = score.value
    for member, before, after in zip(team, amounts.tolist(), amounts[1:].tolist(), strict=False):
        member |= {"adds": _finite(abs(after - before)), "objective": _finite(after)}
    if units.minimise and not scene.existing:
        team[0]["adds"] = None  # before the first facility there is no distance to shorten
    if scene.one_shot and len(stranded := units.stranded(sites)):
        facts["unserved"] = [name_of(scene.item_ids, item) for item in stranded]
        proved = score.bound > units.longest_distance() * (units.total or 0)
        score = score._replace(value=math.inf, bound=math.inf if proved else score.bound)
    value, bound = _finite(score.value), _finite(score.bound)
    return facts | {
        "score": score,
        "objective_name": scene.objective,
        "total_demand": units.total,
        "objective": value,
        "objective_bound": bound,
        "gap": None if value is None else float(score.gap),
    }
