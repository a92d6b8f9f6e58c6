"""A plan's result in words and figures, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from marls_agents.outputs.report.charts import Chart, bound, chart, level, limit, line
from marls_agents.outputs.report.measures import (
    amount_text,
    error_text,
    least_time_text,
    length_text,
    time_text,
)
from marls_agents.outputs.report.standing import Standing
from marls_agents.results.summary import Summary
from marls_agents.results.text import revealed_remark
from marls_envs.common.number_format import duration, figure, percent
from marls_envs.common.wording import capitalised, counted
from marls_envs.model.wording import Wording


class Card(NamedTuple):
    """One figure at the top of a report."""

    label: str
    number: str
    remark: str


class Overview:
    """The top of a report: its headline, its cards, and the charts of the summary's figures.

    deterministic: nothing is left to chance, so that no figure is only an average.
    """

    def __init__(self, summary: Summary, standing: Standing | None, deterministic: bool) -> None:
        self._summary, self._standing, self._deterministic = summary, standing, deterministic
        self._units = units = summary.units
        self._score = summary.score
        self._name = capitalised(units.name)
        if units.unit and not units.serving:
            self._name += f" ({units.unit})"
        self._bound_name = capitalised(units.bound_name)

    def sentence(self) -> list[str]:
        """The result, then how it stands against the best simple rival, and the bound."""
        summary = self._summary
        if summary.fewest and summary.optimal:
            claim = "reach the goal " + ("sooner" if self._timed else f"with fewer {summary.fewest[0]}s")
        elif summary.fewest:
            fewer = "in less" if self._timed else "with fewer"
            claim = f"reach the goal {fewer} than {self._count(summary.fewest[2], least_time_text)}"
        elif summary.optimal:
            claim = "do better"
        else:
            claim = f"{'get below' if self._units.minimise else 'exceed'} {self._bound()}"
        claim += summary.scope
        if self._standing is None:
            return [f"{self._result()},", f"and no {summary.actor} can {claim}."]
        return [f"{self._result()}:", f"{self._standing.verdict()}, and no {summary.actor} can {claim}."]

    def cards(self) -> list[Card]:
        summary, units, score = self._summary, self._units, self._score
        how = f"standard error {error_text(units, score.stderr)}" if score.stderr else "computed exactly"
        if summary.horizon > 1 and not units.once:
            how = f"summed over {summary.horizon:,} steps; {how}"
        best = f"of the best possible{summary.scope}, at least"
        proof = "the bound as a share of the distance" if units.minimise else best
        holds = "no way of steering the team does better"
        if summary.scope:
            holds = f"holds only{summary.scope}"
        elif summary.sites is not None or units.serving:
            holds = "no choice of sites does better"
        elif summary.episodes and not summary.simulated:
            holds = "holds even under central control"
        bound = Card(self._bound_name, self._bound(), holds)
        if summary.fewest:
            noun, found, least = summary.fewest
            remark = f"to reach the goal{summary.scope}; the {summary.actor} takes {self._count(found)}"
            bound = Card("Lower bound", self._count(least, least_time_text), remark)
            proof = f"the bound as a share of the {summary.actor}'s {noun}s"
        if summary.optimal:
            proof = f"the plan is optimal{summary.scope}"
        if score.stderr:
            proof += ", with 99% confidence"
        cards = [
            Card(capitalised(units.name), amount_text(units, score.value), how),
            bound,
            Card("Certified", percent(summary.certified, math.floor), proof),
        ]
        if summary.revealed is not None:
            revealed = amount_text(units, float(units.amount(summary.revealed)))
            cards.append(Card("Nothing hidden", revealed, revealed_remark(summary)))
        if summary.out_of_sight:
            lost = counted(summary.out_of_sight, summary.wording.item)
            if units.once and units.unit:
                lost = amount_text(units, summary.weight_out_of_sight or 0)
            remark = f"no agent can ever sense it{summary.scope}; not counted as missed"
            cards.append(Card("Out of sight", lost, remark))
        if (standing := self._standing) is not None:
            cards.append(Card("Best simple rival", standing.figure(standing.best), standing.best.name))
        return cards

    def mission_cards(self) -> list[Card]:
        """Time, distance and the rules."""
        summary, cards = self._summary, []
        if flight := summary.flight:
            remark = "with its turns, climb and landing"
            cards.append(Card("Longest flight", duration(max(flight.seconds)), remark))
        elif summary.seconds_per_step:
            pace = f"a step takes {duration(summary.seconds_per_step)}"
            label = "Time" if summary.minimised == "horizon" else "Time allowed"
            cards.append(Card(label, time_text(summary, summary.horizon), pace))
        if summary.length is not None and summary.turns is not None:
            turns = f"in all, with {counted(summary.turns, 'turn')}"
            cards.append(Card("Routes", length_text(summary, summary.length), turns))
        if summary.home_chance:
            least = min(summary.home_chance)
            remark = "every agent, as planned" if least > 1 - 1e-12 else "the least chance of any agent"
            late = summary.overruns or (flight and flight.overruns.max() > 0)
            label = "Home, perhaps late" if late else "Home in time"
            cards.append(Card(label, percent(least, math.floor), remark))
        if summary.conflicts is not None and summary.agents > 1:
            breach = "sharing or swapping places"
            if summary.separation:
                breach = f"pairs nearer than {length_text(summary, summary.separation)}"
            label = "Expected meetings" if summary.conflicts % 1 else "Meetings"
            scope = (
                "; no separation was asked for"
                if summary.separation is None
                else ", away from a shared depot"
            )
            count = "under 0.001" if 0 < summary.conflicts < 0.001 else figure(summary.conflicts)
            cards.append(Card(label, count, breach + scope))
        if summary.rules_kept is False:
            cards.append(Card("Rules", "Broken", "this policy does not keep them all"))
        return cards

    def team_sizes(self) -> Chart:
        sizes = self._summary.by_team_size()
        counts = [size.agents for size in sizes]
        values, bounds = [size.score.value for size in sizes], [size.score.bound for size in sizes]
        lines = [line("Plan", counts, values), limit(self._bound_name + self._summary.scope, counts, bounds)]
        return chart(
            "By the number of sites" if self._fixed else "Value by team size",
            ("Sites" if self._fixed else "Agents", self._name),
            lines,
        )

    def learning(self, curve: dict[str, Any]) -> Chart:
        amount, values = self._units.amount, np.asarray(curve["values"], dtype=float)
        margin = 1.96 * np.asarray(curve.get("stderr", 0.0), dtype=float)
        ends = amount(curve.get("low", values - margin)), amount(curve.get("high", values + margin))
        learned = line("Learned policy", curve["episodes"], amount(values), *ends)
        known = None if curve.get("gpo") is None else float(amount(curve["gpo"]))
        levels = level("GPO, with the model known", known)
        levels += bound(
            self._bound_name, self._score.bound, math.floor if self._score.minimise else math.ceil
        )
        return chart("Learning", ("Episodes", self._name), [learned], levels, log_x=True)

    @property
    def _fixed(self) -> bool:
        """Whether the answer is a set of sites, and no agent moves."""
        return self._summary.sites is not None and self._summary.horizon == 1

    @property
    def _timed(self) -> bool:
        """Whether what was minimised is a time in seconds."""
        return self._summary.minimised == "horizon" and bool(self._summary.seconds_per_step)

    def _count(self, number: int, in_time: Callable[[Summary, int], str] = time_text) -> str:
        """A number of what was minimised, with its unit."""
        by_time = self._summary.minimised == "horizon"
        return in_time(self._summary, number) if by_time else counted(number, "agent")

    def _bound(self) -> str:
        """The bound, rounded outwards so that it stays true; an optimal plan's reads as its value does."""
        score = self._score
        if score.optimal:
            return amount_text(self._units, score.value)
        return amount_text(self._units, score.bound, math.floor if score.minimise else math.ceil)

    def _result(self) -> str:
        summary, units, words = self._summary, self._units, self._summary.wording
        value, share = figure(self._score.value), summary.share
        team = counted(summary.agents, "site" if self._fixed else "agent")
        if summary.existing:
            team += f", with {len(summary.existing):,} already open,"
        s = "s" if summary.agents == 1 else ""
        steps = (
            duration(max(summary.flight.seconds)) if summary.flight else time_text(summary, summary.horizon)
        )
        over = "" if self._fixed else f" over {steps}"
        earned = f"{'an' if units.name[:1] in 'aeiou' else 'a'} {units.name} of {units.with_unit(value)}"
        if units.name.endswith("ions"):
            earned = f"with {value} {units.name}"
        if share is None or units.total is None or not (summary.task or units.once):
            return f"{team} earn{s} {earned}" + ("" if self._fixed else f" in {steps}")
        part = units.level_text(share)
        if units.minimise:
            capped = "capped " if summary.far and summary.weight_beyond_far != 0 else ""
            mean = "mean distance of " + units.level_text(summary.mean_distance or share)
            mean = capped + mean if summary.mean_distance is None else mean
            return f"{team} serve{s} the demand at a {mean}, a {capped}weighted total of {value}{over}"
        if units.serving:
            return f"{team} cover{s} {part} of the demand, a weight of {value}{over}"
        if not units.once:
            earned = f"a reward of {value}" if units.name == Wording.value else earned
            alike = words.value_once and summary.total_weight == summary.items
            what = f"{words.item}s" if alike else f"{words.item} weight"
            if summary.out_of_sight:
                what += " that can be sensed"
            return f"{team} keep{s} {part} of the {what} {words.covered}, {earned}{over}"
        what = f"a weight of {value} out of {figure(summary.total_in_sight or 0)}"
        if words.value_once and units.total == summary.items:
            count = summary.items - (summary.out_of_sight or 0)
            found = "all" if share >= 1 - 1e-9 and count > 1 else f"{value} of"
            what = f"{found} {counted(count, words.item)}"
        if summary.task and words.value_once and units.total == summary.items == 1 and 0 < share < 1:
            return f"{team} {words.find}{s} the {words.item} in {steps} with a chance of {part}"
        if units.unit:
            what = f"{part} of the {amount_text(units, summary.total_in_sight or 0)}"
        result = f"{team} {words.find}{s} {what} in {steps}"
        if summary.out_of_sight:  # the time goes first, or it would seem to limit what can be sensed
            result = f"In {steps}, {team} {words.find}{s} {what} that can be sensed"
        return result if self._deterministic else f"{result}, on average"
