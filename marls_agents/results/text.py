"""A summary as the text that the terminal and `print(plan)` show."""

from __future__ import annotations

import math
from typing import Any

from marls_agents.results.sites_text import service_paragraphs, siting_paragraphs, trip_text
from marls_agents.results.summary import Summary
from marls_agents.results.survey_text import survey_paragraphs
from marls_envs.common.number_format import Rounding, duration, figure, percent, position
from marls_envs.common.wording import aligned, capitalised, counted, printable
from marls_envs.model.objective import Score
from marls_envs.model.wording import Wording

_UNSERVED = "some unserved"


def summary_text(summary: Summary) -> str:
    """Paragraphs on the score, the team, the routes and rules, team sizes and learning, as they apply."""
    paragraphs = _paragraphs(summary) if summary.sorties is None else survey_paragraphs(summary)
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)


def _paragraphs(summary: Summary) -> list[list[str]]:
    sizes = aligned(_size_rows(summary))
    if summary.trips and not summary.contributions:
        return [*siting_paragraphs(summary), sizes]
    team = aligned(_team_rows(summary), left=(1,))
    if summary.existing:
        team.append(f"Already open: {', '.join(map(_shown, summary.existing))}")
    return [
        [_heading(summary)],
        aligned(_score_rows(summary), left=(0, 2)),
        summary.caveats or [],
        team,
        _routes(summary) + _rules(summary),
        *(service_paragraphs(summary, bool(summary.existing)) if summary.trips else ()),
        sizes,
        _learning(summary),
    ]


def _figure(value: float, rounding: Rounding = round) -> str:
    return figure(value, rounding, decimals=2)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return position(*value)
    if isinstance(value, str):
        return value
    return "-" if value is None else _figure(value)


def _heading(summary: Summary) -> str:
    sizes = [counted(summary.agents, "agent")]
    if summary.horizon > 1 or summary.sites is None:
        sizes += [counted(summary.horizon, "step"), counted(summary.states, summary.wording.state)]
    if summary.items:
        units, items = summary.units, counted(summary.items, summary.wording.item)
        if units.total is None:
            sizes.append(items)
        elif units.once and units.unit:
            sizes.append(f"{items}, {units.with_unit(_shown(units.total))} in all")
        else:
            sizes.append(
                f"{items} of total weight {_shown(units.total if units.once else summary.total_weight)}"
            )
    return f"{capitalised(summary.task or 'plan')}: {', '.join(sizes)}"


def _cells(score: Score, certified: float) -> list[str]:
    if math.isinf(score.value):
        return [_UNSERVED, "-", "-"]
    return [_figure(score.value), score.bound_text(decimals=2), percent(certified, math.floor, 1)]


def _score_rows(summary: Summary) -> list[list[str]]:
    units, score = summary.units, summary.score
    value, bound, certified = _cells(score, summary.certified)
    if summary.unserved:
        return [[units.name, value, f"no route for {counted(len(summary.unserved), summary.wording.item)}"]]
    error = f" +/- {_figure(score.stderr)}" if score.stderr else ""
    proof = f"the {summary.actor} earns at least this share of the best possible"
    limit = "no plan can cover more" if units.serving else f"no {summary.actor} can earn more"
    if units.minimise:
        proof, limit = "the lower bound as a share of the plan's distance", "no plan can do better"
    if summary.optimal:
        proof = "the plan is optimal"
    proof, limit = proof + summary.scope, limit + summary.scope
    if summary.rules_kept is False:
        proof = "of the bound, but it breaks a rule"
    unit = "" if units.minimise else units.with_unit("")  # a weighted distance is not a length
    rows = [[units.name, value + error + unit, _meaning(summary)]]
    if summary.fewest:
        noun, found, least = summary.fewest
        rows.append([f"{noun}s", _figure(found), "to reach the goal"])
        rows.append(["lower bound", _figure(least), f"no plan can reach it with fewer{summary.scope}"])
        if not summary.optimal:
            proof = f"the lower bound as a share of the {summary.actor}'s {noun}s"
    else:
        rows.append([units.bound_name, bound + unit, limit])
        if units.minimise:
            rows.append(["gap", _figure(0 if summary.optimal else score.gap), ""])
        if score.stderr:
            proof += ", with 99% confidence"
    rows.append(["certified", certified, proof])
    if summary.revealed is not None:
        rows.append(["nothing hidden", _figure(units.amount(summary.revealed)), revealed_remark(summary)])
    if summary.out_of_sight:
        items = counted(summary.out_of_sight, summary.wording.item)
        remark = f"{items} that no agent can ever sense{summary.scope}, and so not counted as missed"
        rows.append(["out of sight", units.with_unit(_shown(summary.weight_out_of_sight)), remark])
    return rows


def revealed_remark(summary: Summary) -> str:
    told = "a plan earns if it is given the map"
    if summary.wording.item == Wording.item:
        told = "the receding controller earns if it always knows where the targets are"
    return f"what {told}"


def _meaning(summary: Summary) -> str:
    """The value for each unit of weight."""
    units, words, share = summary.units, summary.wording, summary.share
    over_time = ", expected and summed over the steps" if summary.horizon > 1 else ""
    if share is None:
        return ""
    if units.minimise:
        capped = "capped " if summary.far and summary.mean_distance is None else ""
        mean = units.with_unit(_figure(summary.mean_distance or share))
        return f"a {capped}mean of {mean} to the nearest facility{over_time}"
    part = percent(share, decimals=1)
    if units.serving:
        return f"{part} of the demand{over_time}"
    if units.once:
        return f"{part} of {'what can be sensed' if summary.out_of_sight else 'the total'} is {words.found}"
    if summary.task is None:
        return ""
    meaning = f"{part} of {'what can be sensed' if summary.out_of_sight else 'the weight'} is {words.covered}"
    return f"summed over the steps: {meaning} on average" if summary.horizon > 1 else meaning


def _team_rows(summary: Summary) -> list[list[str]]:
    """Each agent's gain is over those listed before it."""
    first, site = summary.team[0], summary.wording.place
    titles = {"start": "start"} if first.start is not None else {}
    if first.goal is not None:
        titles["goal"] = "goal"
    if first.site is not None:
        titles["site"] = site if summary.horizon == 1 else f"last {site}"
    titles |= (
        {"adds": "saves", "objective": "distance so far"} if summary.units.minimise else {"adds": "adds"}
    )
    titles |= {key: key for key in ("moves", "turns") if getattr(first, key) is not None}
    rows = [
        [str(agent), *(_shown(getattr(member, key)) for key in titles)]
        for agent, member in zip(summary.agent_numbers, summary.team, strict=True)
    ]
    return [["agent", *titles.values()], *rows]


def _routes(summary: Summary) -> list[str]:
    if summary.length is None or summary.turns is None:
        return []
    length = f"{_figure(summary.length)} {summary.unit or ''}".strip()
    return [f"The routes are {length} long in all, with {counted(summary.turns, 'turn')}."]


def _rules(summary: Summary) -> list[str]:
    lines, flight = [], summary.flight
    if flight:
        lines += [f"{capitalised(remark)}." for remark in flight.remarks()]
    elif summary.seconds_per_step:
        lasting = duration((summary.horizon - 1) * summary.seconds_per_step)
        lines.append(f"The steps take {duration(summary.seconds_per_step)} each, and {lasting} in all.")
    if summary.home_chance and not (flight and flight.overruns.max() > 0):
        least = min(summary.home_chance)
        chance = f" with a chance of at least {percent(least, math.floor, 2)}" if least < 1 - 1e-12 else ""
        when = "by the end of this longer plan" if summary.overruns else "in time"
        lines.append(f"Every agent is home {when}{chance}.")
    if summary.conflicts is not None and summary.agents > 1 and not (flight and not summary.conflicts):
        lines.append(f"{_conflicts(summary, summary.conflicts)}, apart from at a shared depot.")
    if summary.rules_kept is False:
        lines.append(f"This {'controller' if summary.simulated else 'policy'} breaks the rules.")
    return lines


def _conflicts(summary: Summary, count: float) -> str:
    breach = "share or swap places"
    if summary.separation:
        breach = f"come within {summary.separation:g} {summary.unit} of each other"
    if not count:
        return f"No two agents {breach}"
    if count == 1:
        return f"Two agents {breach} once"
    times = "under 0.0001" if count < 1e-4 else figure(count)
    return f"Two agents {breach} {times} times{' on average' if count % 1 else ''}"


def _size_rows(summary: Summary) -> list[list[str]]:
    rows = [[str(size.agents), *_cells(size.score, size.certified)] for size in summary.by_team_size()]
    bound = f"{'lower' if summary.score.minimise else 'upper'} bound{summary.scope}"
    titles = ["agents", summary.measure or summary.units.name, bound, "certified"]
    if any("mean" in size for size in summary.team_sizes or ()):
        titles += ["mean trip", "worst trip"]
        for row, size in zip(rows, summary.team_sizes or (), strict=True):
            row += [trip_text(summary, size.get(key)) for key in ("mean", "worst")]
    return [titles, *rows] if rows else []


def _learning(summary: Summary) -> list[str]:
    if summary.episodes is None or summary.gpo is None:
        return []
    units, value = summary.units, summary.score.value
    known = float(units.amount(summary.gpo))
    after = f"After {counted(summary.episodes, 'episode')} the policy"
    if units.minimise:
        lines = [
            f"{after}'s {units.name} is {_figure(value)}; GPO's, with the moves known, is {_figure(known)}."
        ]
    else:
        share = f"{percent(value / known, decimals=1)} of" if known > 0 else "at least"
        lines = [f"{after} earns {share} what GPO does with the moves known."]
    regrets = {"Regret": summary.regret, "Regret against half the optimum": summary.half_regret}
    for name, interval in regrets.items():
        if interval is not None:
            low, high = map(units.difference, interval)
            ends = [_figure(low)]
            if not math.isclose(low, high, rel_tol=1e-6):
                ends = [_figure(low, math.floor), _figure(high, math.ceil)]
            lines.append(f"{name}: {' to '.join(ends)}")
    return lines
