"""`marls plan`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from marls_agents.cli.outputs import Outputs, output_options, provenance
from marls_agents.cli.task_options import SectionedCommand, load_problem, task_options, with_flags
from marls_agents.cli.terminal import progress_display, say_summary, tell

if TYPE_CHECKING:
    from marls_agents import Plan
    from marls_envs import TeamMDP
    from marls_envs.inputs import Scenario


@click.command("plan", cls=SectionedCommand)
@task_options
@click.option(
    "--method",
    type=click.Choice(["plan", "gpo"], case_sensitive=False),
    help="The best that marls has (default), or the paper's greedy algorithm alone.",
)
@click.option(
    "--time-limit", type=float, metavar="SECONDS", help="Search this long at most, once the files are read."
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="PLAN", help="Save the plan with its problem."
)
@output_options
def command(
    scenario: Scenario,
    method: str | None,
    time_limit: float | None,
    as_json: bool,
    out: Path | None,
    outputs: Outputs,
) -> None:
    """Plan for a team, and prove how good the plan is.

    \b
      coverage      keep targets in view, on a map, a graph or open ground
      exploration   see as much of a map as possible; walls block sight
      placement     choose sites for facilities that serve demand
      SCENARIO.yaml any of these from a file, whose settings the flags override

    \b
      marls plan coverage --map city.map --agents 8 --horizon 60
      marls plan coverage --targets docks.geojson --columns weight=bikes --agents 6 --horizon 40
      marls plan exploration --map office.yaml --starts 1.5,2 --radius 2 --horizon 80
      marls plan placement --demand homes.csv --sites lots.csv --agents 1..12

    Lengths are in the map's units: cells for grids, and metres for ROS maps and for longitude and
    latitude. A range such as --agents 1..12 compares team sizes. Ctrl-C gives the best plan so far.
    """
    from marls_agents.results.summary import check_feasible

    scenario = with_flags(scenario, method=method, time_limit=time_limit)
    problem = load_problem(scenario, outputs=[out, *outputs.paths])
    outputs.check(problem.mdp)
    origin = provenance(problem.inputs, scenario.seed)
    result = _solve(problem.mdp, scenario)
    if result.details.get("stopped") == "interrupted":
        tell("interrupted: this is the best plan so far")
    check_feasible(result)
    result.details |= origin | {"notes": list(problem.notes)}
    _write_outputs(result, out, outputs)
    say_summary(result, as_json)


def _write_outputs(result: Plan, out: Path | None, outputs: Outputs) -> None:
    """Every path here is also in `outputs` above, so that it is checked before the work starts."""
    if out:
        result.save(out)
        tell(f"saved the plan as {out}")
    outputs.write(result)


def _solve(mdp: TeamMDP, scenario: Scenario) -> Plan:
    """The plan; for a range of team sizes, that of the largest, with the others' results in its details."""
    from marls_agents import gpo, plan, plan_by_team_size
    from marls_agents.results.summary import team_size_row

    sizes, seed, greedy = scenario.agents, scenario.seed, scenario.method == "gpo"
    if greedy and scenario.time_limit is not None:
        tell("warning: the time limit has no effect on --method gpo, which makes one pass")
    with progress_display() as progress:
        if not isinstance(sizes, range):
            return (
                gpo(mdp, seed=seed, progress=progress)
                if greedy
                else plan(mdp, scenario.time_limit, seed, progress)
            )
        if greedy:
            plans = {size: gpo(mdp.subteam(range(size)), seed=seed, progress=progress) for size in sizes}
        else:
            plans = plan_by_team_size(mdp, sizes, scenario.time_limit, seed, progress)
    largest = plans[max(plans)]
    largest.details["team_sizes"] = [team_size_row(plans[size]) for size in sorted(plans)]
    return largest
