"""Released names that now live in `outputs.exports` and `results.runs`."""

from marls_agents.outputs.exports.formats import check_exportable, export
from marls_agents.results.runs import Run, likeliest_run, random_run

__all__ = ["Run", "check_exportable", "export", "likeliest_run", "random_run"]
