"""The released path of `marls_agents.constraints.summary`."""

from marls_agents.constraints.summary import ComplianceSummary as Conduct

__all__ = ["Conduct"]
