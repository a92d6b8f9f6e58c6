"""The released path of what now lives in `marls_agents.results.plan_summary`."""

from marls_agents.results.plan_summary import summarise

__all__ = ["summarise"]
