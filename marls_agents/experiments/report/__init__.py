"""Reports: each is one HTML file that works offline."""

from marls_agents.experiments.report.comparison import comparison_report
from marls_agents.experiments.report.plan_page import write_report

__all__ = ["comparison_report", "write_report"]
