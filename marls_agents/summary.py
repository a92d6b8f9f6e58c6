"""The released path of what now lives in `marls_agents.results.summary`."""

from marls_agents.results.summary import summarise

__all__ = ["summarise"]
