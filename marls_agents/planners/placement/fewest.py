"""The released path of `marls_agents.planners.facility.fewest`."""

from marls_agents.planners.facility.fewest import fewest_sites

__all__ = ["fewest_sites"]
