"""Released names that now live in `outputs.exports` and `results.runs`."""

from marls_agents.outputs.exports.formats import check_export, export
from marls_agents.results.runs import Run, likeliest_run, random_run
from marls_envs import TeamMDP
from marls_envs.common.files import PathLike

__all__ = ["Run", "check_exportable", "export", "likeliest_run", "random_run"]


def check_exportable(mdp: TeamMDP, path: PathLike) -> None:
    """Raise a `ValueError` if a plan for this problem could not be exported to `path`."""
    check_export(path, mdp.scene, mdp.n_agents)
