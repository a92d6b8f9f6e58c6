"""The released path of `marls_agents.experiments.analysis.report`."""

from marls_agents.experiments.analysis.report import comparison_report, write_report

__all__ = ["comparison_report", "write_report"]
