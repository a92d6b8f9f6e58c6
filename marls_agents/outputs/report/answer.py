"""A plan's result in words and figures, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marls_agents.outputs.report.charts import Chart, chart, level, limit, line
from marls_agents.outputs.report.numerals import figure, percent
from marls_agents.results.summary import Summary
from marls_envs import TeamMDP
from marls_envs.common.wording import counted
from marls_envs.rewards.items import ItemReward


class Card(NamedTuple):
    label: str
    number: str
    remark: str


class Answer:
    """For the median objective the unit is distance, and less is better."""

    def __init__(self, mdp: TeamMDP, summary: Summary) -> None:
        far = mdp.scene.far if mdp.scene else None
        self._mdp = mdp
        self.summary = summary
        self.median = far is not None
        self.metres = " m" * (summary.get("unit") == "m")
        self._slope = summary["scale"] * (1 if far is None else -far)
        self._offset = 0.0 if far is None else far * summary["total_demand"]
        self.value = self._either("objective", "value", summary)
        self.bound = self._either("objective_bound", "upper_bound", summary)
        self.bound_name = "Lower bound" if self.median else "Upper bound"
        self.name = (
            "Weighted distance"
            if self.median
            else "Weight covered"
            if "objective" in summary
            else "Expected reward"
        )
        if summary.get("task") == "exploration" and summary["cumulative"]:
            self.name = "Cells seen"

    def measure(self, values: ArrayLike) -> Any:
        """Values of plans in the user's units."""
        return self._offset + self._slope * np.asarray(values, dtype=float)

    def sentence(self, alone: float | None) -> list[str]:
        """The result, then the gain and the bound. `alone` is in the user's units; None strands demand."""
        verb = "get below" if self.median else "exceed"
        bound = "no plan can do better" if self._optimal else f"no plan can {verb} {self._bound_text}"
        if self.summary["agents"] == 1:
            return [f"{self._result()},", f"and {bound}."]
        return [f"{self._result()}:", f"{self._gain(alone)}, and {bound}."]

    def cards(self, alone: float | None) -> list[Card]:
        summary = self.summary
        error = summary["stderr"] * abs(self._slope)
        how = f"standard error {figure(error)}" if error else "computed exactly"
        if summary["horizon"] > 1 and not summary.get("cumulative"):
            how = f"summed over {summary['horizon']:,} steps; {how}"
        proof = "the bound as a share of the distance" if self.median else "of the best possible, at least"
        if self._optimal:
            proof = "the plan is optimal"
        cards = [
            Card(self.name, figure(self.value), how),
            Card(self.bound_name, self._bound_text, "holds even under central control"),
            Card(
                "Certified",
                percent(summary["certified"], math.floor),
                proof + ", with 99% confidence" * bool(error),
            ),
        ]
        if summary["agents"] > 1:
            number = "Some unserved" if alone is None else figure(alone)
            fixed = summary["horizon"] == 1 and "sites" in summary
            why = "each takes the one best site" if fixed else "each ignores the others"
            cards.append(Card("Planning alone", number, why))
        return cards

    def team_sizes(self, rows: Sequence[dict[str, Any]]) -> Chart:
        sizes = [row["agents"] for row in rows]
        values = [self._either("objective", "value", row) for row in rows]
        bounds = [self._either("objective_bound", "upper_bound", row) for row in rows]
        lines = [line("Plan", sizes, values), limit(self.bound_name, sizes, bounds)]
        return chart("Value by team size", ("Agents", self.name), lines)

    def learning(self, curve: dict[str, Any]) -> Chart:
        values = np.asarray(curve["values"], dtype=float)
        margin = 1.96 * np.asarray(curve.get("stderr", 0.0), dtype=float)
        ends = (
            self.measure(curve.get("low", values - margin)),
            self.measure(curve.get("high", values + margin)),
        )
        learned = line("Learned policy", curve["episodes"], self.measure(values), *ends)
        known = None if curve.get("gpo") is None else float(self.measure(curve["gpo"]))
        levels = level("GPO, with the model known", known) + level(self.bound_name, self.bound)
        return chart("Learning", ("Episodes", self.name), [learned], levels, log_x=True)

    @property
    def _optimal(self) -> bool:
        return bool(self.summary["certified"] >= 1 - 1e-9)

    @property
    def _bound_text(self) -> str:
        outwards = math.floor if self.median else math.ceil
        return figure(self.value) if self._optimal else figure(self.bound, outwards)

    def _either(self, exact: str, plain: str, row: dict[str, Any]) -> float:
        """NaN for a placement that leaves demand with no route to a facility."""
        if exact not in row:
            return float(self.measure(row[plain]))
        return math.nan if row[exact] is None else float(row[exact])

    def _result(self) -> str:
        summary, value = self.summary, figure(self.value)
        count, steps = summary["agents"], counted(summary["horizon"], "step")
        team = counted(count, "site" if "objective" in summary and summary["horizon"] == 1 else "agent")
        if summary.get("existing"):
            team += f", with {len(summary['existing']):,} already open,"
        s = "s" * (count == 1)
        if "objective" in summary:
            over, mean = f" over {steps}" * (summary["horizon"] > 1), self.value / summary["total_demand"]
            if self.median:
                total = f"a weighted total of {value}{over}"
                return (
                    f"{team} serve{s} the demand at a mean distance of {figure(mean)}{self.metres}, {total}"
                )
            return f"{team} cover{s} {percent(mean)} of the demand, a weight of {value}{over}"
        if summary.get("cumulative"):
            what = f"see{s} {value} of {figure(summary['scale'])} cells"
            if self.name != "Cells seen":
                what = f"find{s} a weight of {value} out of {figure(summary['scale'])}"
            return f"{team} {what} in {steps}, on average"
        if "task" in summary and isinstance(reward := self._mdp.reward, ItemReward):
            whole = sum(reward.weights_at(step).sum() for step in range(summary["horizon"]))
            share = percent(self.value / (whole or 1))
            return f"{team} keep{s} {share} of the target weight in view, a reward of {value} over {steps}"
        return f"{team} earn{s} an expected reward of {value} in {steps}"

    def _gain(self, alone: float | None) -> str:
        others = "agents that plan alone"
        if alone is None:
            return f"{others} leave some unserved"
        if math.isclose(self.value, alone, rel_tol=1e-6, abs_tol=1e-9):
            return f"the same as {others}"
        if alone <= 0:
            return f"{others} get 0"
        ratio = self.value / alone
        if ratio >= 2:
            return f"{ratio:.1f} times as much as {others}"
        change = abs(ratio - 1) * 100
        size = f"{change:.0f}" if 1 <= change < 99 else f"{change:.3g}"
        return f"{size}% {'more' if ratio > 1 else 'less'} than {others}"
