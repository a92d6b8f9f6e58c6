"""A plan's result in words and figures, in the user's units."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from marls_agents.outputs.report.charts import Chart, chart, level, limit, line
from marls_agents.results.summary import Summary
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import capitalised, counted
from marls_envs.model.wording import Wording


class Card(NamedTuple):
    label: str
    number: str
    remark: str


class Answer:
    """`alone` is the amount if each agent plans alone: infinite if that strands demand, None if unknown."""

    def __init__(self, summary: Summary, alone: float | None) -> None:
        self._summary, self._alone = summary, alone
        self._units = units = summary.units
        self._score = summary.score
        self._name = capitalised(units.name) + f" ({units.unit})" * bool(units.unit and not units.serving)
        self._bound_name = capitalised(units.bound_name)

    def sentence(self) -> list[str]:
        """The result, then the gain and the bound."""
        verb = "get below" if self._units.minimise else "exceed"
        bound = "no plan can " + (
            "do better" if self._summary.optimal else f"{verb} {self._score.bound_text()}"
        )
        if self._summary.fewest and not self._summary.optimal:
            noun, _, least = self._summary.fewest
            bound = f"no plan can reach the goal with fewer than {counted(least, noun)}"
        elif self._summary.fewest:
            bound = f"no plan can reach the goal with fewer {self._summary.fewest[0]}s"
        if self._alone is None:
            return [f"{self._result()},", f"and {bound}."]
        return [f"{self._result()}:", f"{self._gain(self._alone)}, and {bound}."]

    def cards(self) -> list[Card]:
        summary, units, score = self._summary, self._units, self._score
        how = f"standard error {figure(score.stderr)}" if score.stderr else "computed exactly"
        if summary.horizon > 1 and not units.once:
            how = f"summed over {summary.horizon:,} steps; {how}"
        proof = "the bound as a share of the distance" if units.minimise else "of the best possible, at least"
        bound = Card(self._bound_name, score.bound_text(), "holds even under central control")
        if summary.fewest:
            noun, found, least = summary.fewest
            bound = Card("Lower bound", counted(least, noun), f"to reach the goal; the plan takes {found:,}")
            proof = f"the bound as a share of the plan's {noun}s"
        if summary.optimal:
            proof = "the plan is optimal"
        proof += ", with 99% confidence" * bool(score.stderr)
        cards = [
            Card(self._name, figure(score.value), how),
            bound,
            Card("Certified", percent(summary.certified, math.floor), proof),
        ]
        if summary.out_of_sight:
            items = counted(summary.out_of_sight, summary.wording.item)
            cards.append(Card("Out of sight", items, "no agent can ever sense these; not counted as missed"))
        if self._alone is not None:
            number = "Some unserved" if math.isinf(self._alone) else figure(self._alone)
            why = "each takes the one best site" if self._fixed else "each ignores the others"
            cards.append(Card("Planning alone", number, why))
        return cards

    def team_sizes(self) -> Chart:
        sizes = self._summary.by_team_size()
        counts = [size.agents for size in sizes]
        values, bounds = [size.score.value for size in sizes], [size.score.bound for size in sizes]
        lines = [line("Plan", counts, values), limit(self._bound_name, counts, bounds)]
        return chart("Value by team size", ("Agents", self._name), lines)

    def learning(self, curve: dict[str, Any]) -> Chart:
        amount, values = self._units.amount, np.asarray(curve["values"], dtype=float)
        margin = 1.96 * np.asarray(curve.get("stderr", 0.0), dtype=float)
        ends = amount(curve.get("low", values - margin)), amount(curve.get("high", values + margin))
        learned = line("Learned policy", curve["episodes"], amount(values), *ends)
        known = None if curve.get("gpo") is None else float(amount(curve["gpo"]))
        levels = level("GPO, with the model known", known) + level(self._bound_name, self._score.bound)
        return chart("Learning", ("Episodes", self._name), [learned], levels, log_x=True)

    @property
    def _fixed(self) -> bool:
        """Whether the answer is a set of sites, and no agent moves."""
        return self._summary.sites is not None and self._summary.horizon == 1

    def _result(self) -> str:
        summary, units, words = self._summary, self._units, self._summary.wording
        value, share = figure(self._score.value), summary.share
        team, steps = (
            counted(summary.agents, "site" if self._fixed else "agent"),
            counted(summary.horizon, "step"),
        )
        if summary.existing:
            team += f", with {len(summary.existing):,} already open,"
        s, over = "s" * (summary.agents == 1), f" over {steps}" * (not self._fixed)
        earned = f"{'an' if units.name[:1] in 'aeiou' else 'a'} {units.name} of {units.with_unit(value)}"
        if share is None or units.total is None or not (summary.task or units.once):
            return f"{team} earn{s} {earned}" + f" in {steps}" * (not self._fixed)
        part = units.level_text(share)
        if units.minimise:
            return (
                f"{team} serve{s} the demand at a mean distance of {part}, a weighted total of {value}{over}"
            )
        if units.serving:
            return f"{team} cover{s} {part} of the demand, a weight of {value}{over}"
        if not units.once:
            earned = f"a reward of {value}" if units.name == Wording.value else earned
            alike = words.value_once and summary.total_weight == summary.items
            what = f"{words.item}s" if alike else f"{words.item} weight"
            what += " that can be sensed" * bool(summary.out_of_sight)
            return f"{team} keep{s} {part} of the {what} {words.covered}, {earned}{over}"
        what = f"a weight of {value} out of {figure(summary.total_in_sight or 0)}"
        if words.value_once and units.total == summary.items:
            what = f"{value} of {counted(summary.items - (summary.out_of_sight or 0), words.item)}"
        what += " that can be sensed" * bool(summary.out_of_sight)
        return f"{team} {words.find}{s} {what} in {steps}, on average"

    def _gain(self, alone: float) -> str:
        others, value = "agents that plan alone", self._score.value
        if math.isinf(alone):
            return f"{others} leave some unserved"
        if math.isclose(value, alone, rel_tol=1e-6):
            return f"the same as {others}"
        if alone <= 0:
            return f"{others} get 0"
        ratio = value / alone
        if ratio >= 2:
            return f"{ratio:.1f} times as much as {others}"
        change = abs(ratio - 1) * 100
        size = f"{change:.0f}" if 1 <= change < 99 else f"{change:.3g}"
        return f"{size}% {'more' if ratio > 1 else 'less'} than {others}"
