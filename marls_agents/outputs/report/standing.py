"""How a plan stands against the simple rivals, in words."""

from __future__ import annotations

import math

from marls_agents.outputs.report.measures import amount_text, error_text, time_text
from marls_agents.outputs.report.rivals import Rival, Rivalry
from marls_agents.outputs.report.tables import Listing
from marls_agents.results.summary import Summary
from marls_envs.common.wording import capitalised


class Standing:
    def __init__(self, summary: Summary, rivalry: Rivalry) -> None:
        self._summary, self._rivalry = summary, rivalry
        self.best = rivalry.rivals[0]
        self._own = summary.horizon if rivalry.race else summary.score.value

    def verdict(self) -> str:
        """The headline's comparison with the best rival."""
        best, race, summary = self.best, self._rivalry.race, self._summary
        excuse = ", ignoring the separation" * self._rivalry.ignore_separation
        rival = f"the best simple rival ({best.name}{excuse})"
        if math.isinf(best.amount):
            return f"{rival} {'does not reach the goal' if race else 'leaves some unserved'}"
        if math.isclose(self._own, best.amount, rel_tol=1e-6):
            return f"{'as quick' if race else 'the same'} as {rival}"
        if not race and abs(self._own - best.amount) <= 2 * math.hypot(best.stderr, summary.score.stderr):
            return f"within sampling error of {rival}"
        timed = race and bool(summary.seconds_per_step)  # the first step takes no time
        own, other = self._own - timed, best.amount - timed
        if other <= 0:
            return f"{rival} gets 0"
        if own >= 2 * other:
            return f"{own / other:.1f} times as {'long' if race else 'much'} as {rival}"
        change = abs(own / other - 1) * 100
        size = f"{change:.0f}" if 1 <= change < 99 else f"{change:.2g}" if change < 1 else f"{change:.3g}"
        less, more = "less", "more"
        if race:
            less, more = ("less time", "more time") if timed else ("fewer steps", "more steps")
        return f"{size}% {more if own > other else less} than {rival}"

    def figure(self, rival: Rival) -> str:
        if math.isinf(rival.amount):
            return "Goal not reached" if self._rivalry.race else "Some unserved"
        if self._rivalry.race:
            return time_text(self._summary, int(rival.amount))
        return amount_text(self._summary.units, rival.amount)

    def remark(self) -> str:
        """What the rivals were held to."""
        summary = self._summary
        text = "Each has the same team" + (
            " and the same goal."
            if self._rivalry.race
            else " and the same time."
            if summary.horizon > 1
            else "."
        )
        text += " They return home too." * bool(summary.home_chance)
        text += " They ignore the separation, which the plan must keep." * self._rivalry.ignore_separation
        return text + " The ± is a standard error." * any(rival.stderr for rival in self._rivalry.rivals)

    def table(self) -> Listing:
        summary, rows = self._summary, []
        own = Rival("this plan", self._own, 0.0 if self._rivalry.race else summary.score.stderr)
        for rival in own, *self._rivalry.rivals:
            error = f" ± {error_text(summary.units, rival.stderr)}" if rival.stderr else ""
            rows.append([capitalised(rival.name), self.figure(rival) + error])
        return Listing(
            ["Method", "To reach the goal" if self._rivalry.race else capitalised(summary.units.name)], rows
        )
