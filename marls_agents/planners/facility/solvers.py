"""The form and the search that suit a `FacilityProblem`."""

from __future__ import annotations

import numpy as np

from marls_agents.planners.facility.branching import SiteSearch
from marls_agents.planners.facility.incumbent import Incumbent
from marls_agents.planners.facility.large.search import LargeSearch
from marls_agents.planners.facility.near.problem import NearProblem
from marls_agents.planners.facility.problem import SiteProblem
from marls_agents.planners.facility.table import DistanceTable, TableProblem
from marls_agents.search.clock import Clock
from marls_envs.geo.lines import StraightLines
from marls_envs.model.facility.problem import FacilityProblem


def formulate(facility: FacilityProblem) -> SiteProblem:
    """A form with a table, unless the distances are given by coordinates."""
    if facility.utilities is None and isinstance(facility.distance, StraightLines):
        return NearProblem(facility, facility.distance)
    return DistanceTable.of(facility) if facility.objective == "median" else TableProblem.of(facility)


def search_for(problem: SiteProblem, start: np.ndarray, clock: Clock, rng: np.random.Generator) -> Incumbent:
    """The search for this form, from the sites `start` (K,)."""
    match problem:
        case NearProblem():
            return LargeSearch(problem, start, clock, rng)
        case TableProblem():
            return SiteSearch(problem, start, rng)
    raise TypeError(f"there is no search for a {type(problem).__name__}")
