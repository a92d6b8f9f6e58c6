"""How a plan stands against the simple rivals, in words."""

from __future__ import annotations

import math

from marls_agents.outputs.report.measures import amount_text, error_text, time_text
from marls_agents.outputs.report.tables import Listing
from marls_agents.results.result import Rival, RivalScores
from marls_agents.results.summary import Summary
from marls_envs.common.wording import capitalised


class Standing:
    """The sentences and the table that compare a result with its rivals."""

    def __init__(self, summary: Summary, scores: RivalScores) -> None:
        self._summary, self._scores = summary, scores
        self.best = scores.rivals[0]
        self._own = summary.horizon if scores.in_steps else summary.score.value

    def verdict(self) -> str:
        """The headline's comparison with the best rival."""
        best, in_steps, summary = self.best, self._scores.in_steps, self._summary
        excuse = ", ignoring the separation" if self._scores.ignore_separation else ""
        rival = f"the best simple rival ({best.name}{excuse})"
        if math.isinf(best.amount):
            return f"{rival} {'does not reach the goal' if in_steps else 'leaves some unserved'}"
        if math.isclose(self._own, best.amount, rel_tol=1e-6):
            return f"{'as quick' if in_steps else 'the same'} as {rival}"
        if not in_steps and abs(self._own - best.amount) <= 2 * math.hypot(best.stderr, summary.score.stderr):
            return f"within sampling error of {rival}"
        own, other = self._own, best.amount
        less, more = ("fewer steps", "more steps") if in_steps else ("less", "more")
        if in_steps and summary.seconds_per_step:
            own, other = own - 1, other - 1  # the first step takes no time
            less, more = "less time", "more time"
        if other <= 0:
            return f"{rival} gets 0"
        if own >= 2 * other:
            return f"{own / other:.1f} times as {'long' if in_steps else 'much'} as {rival}"
        change = abs(own / other - 1) * 100
        size = f"{change:.0f}"
        if change < 1:
            size = f"{change:.2g}"
        elif change >= 99:
            size = f"{change:.3g}"
        return f"{size}% {more if own > other else less} than {rival}"

    def figure(self, rival: Rival) -> str:
        if math.isinf(rival.amount):
            return "Goal not reached" if self._scores.in_steps else "Some unserved"
        if self._scores.in_steps:
            return time_text(self._summary, round(rival.amount))
        return amount_text(self._summary.units, rival.amount)

    def remark(self) -> str:
        """What the rivals were held to."""
        text = "Each has the same team."
        if self._scores.in_steps:
            text = "Each has the same team and the same goal."
        elif self._summary.horizon > 1:
            text = "Each has the same team and the same time."
        if self._summary.home_chance:
            text += " They return home too."
        if self._summary.flight:
            text += " They take no time to turn, as the plan must."
        if self._scores.ignore_separation:
            text += " They ignore the separation, which the plan must keep."
        if any(rival.stderr for rival in self._scores.rivals):
            text += " The ± is a standard error."
        return text

    def table(self) -> Listing:
        summary, rows = self._summary, []
        own = Rival(
            f"this {summary.actor}", self._own, 0.0 if self._scores.in_steps else summary.score.stderr
        )
        for rival in own, *self._scores.rivals:
            error = f" ± {error_text(summary.units, rival.stderr)}" if rival.stderr else ""
            rows.append([capitalised(rival.name), self.figure(rival) + error])
        measure = "To reach the goal" if self._scores.in_steps else capitalised(summary.units.name)
        return Listing(["Method", measure], rows)
