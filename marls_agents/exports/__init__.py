"""A plan for other programs: routes as waypoints, and placements with their assignments."""

from marls_agents.exports.formats import check_exportable, export
from marls_agents.exports.runs import Run, likeliest_run, random_run

__all__ = ["Run", "check_exportable", "export", "likeliest_run", "random_run"]
