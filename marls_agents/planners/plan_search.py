"""What the searches behind `plan` have in common."""

from __future__ import annotations

import math
from abc import abstractmethod

from marls_agents.results.plan import Plan
from marls_agents.search import Search
from marls_envs.common.number_format import percent
from marls_envs.model.objective import Score


class PlanSearch(Search[Plan]):
    """A search that raises a plan's value and lowers its bound."""

    @property
    @abstractmethod
    def score(self) -> Score:
        """The value may be an estimate until `finish`, but the bound is always valid."""

    @property
    def status(self) -> str:
        return f"certified {percent(self.score.certified, math.floor, 2)}"

    def is_optimal(self, answer: Plan) -> bool:
        return answer.optimal
