"""How time and memory grow with the problem."""

from __future__ import annotations

import itertools
from pathlib import Path

from benchmarks.instances import open_grid
from benchmarks.measure import chosen_parts, duration, header, present, row, side_by_side, timed, with_peak
from marls_agents import gpo, plan
from marls_envs import make_mdp
from marls_envs.inputs import read_scen

USUAL = {"size": 64, "n_agents": 16, "horizon": 64, "n_targets": 2000}
PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "scale.png"


def build_and_plan(**changes: int) -> float:
    return gpo(open_grid(**USUAL | changes, seed=0, radius=64 / 12)).value


def growth(data: Path) -> None:
    from matplotlib.figure import Figure

    header("ten times the", "time", "times the usual", "peak MB", "times the usual")
    [usual] = side_by_side(build_and_plan, repeats=7)
    row(["(usual)", duration(usual.seconds), 1, f"{usual.megabytes:.0f}", 1])
    figure, factors = Figure(figsize=(8, 3.4), layout="constrained"), [1, 2, 5, 10]
    panels = figure.subplots(1, 2, sharey=True)
    styles = zip(
        ["states", "agents", "steps", "targets"],
        ["#0072B2", "#D55E00", "#009E73", "#CC79A7"],
        "os^D",
        strict=True,
    )
    for key, (name, colour, marker) in zip(USUAL, styles, strict=True):
        runs = [usual]
        for factor in factors[1:]:
            change = {key: round(USUAL[key] * factor ** (0.5 if key == "size" else 1))}
            runs += side_by_side(lambda change=change: build_and_plan(**change), repeats=3)
        times, peaks = (
            [run.seconds / usual.seconds for run in runs],
            [run.megabytes / usual.megabytes for run in runs],
        )
        row(
            [
                name,
                duration(runs[-1].seconds),
                f"{times[-1]:.1f}",
                f"{runs[-1].megabytes:.0f}",
                f"{peaks[-1]:.1f}",
            ]
        )
        for panel, ratios in zip(panels, (times, peaks), strict=True):
            panel.loglog(factors, ratios, color=colour, marker=marker, label=name)
    for panel, title in zip(panels, ("Time", "Peak memory"), strict=True):
        panel.loglog(factors, factors, color="grey", linestyle=":", label="in proportion")
        panel.set(title=title, xlabel="times the usual size")
        panel.minorticks_off()
        panel.set_xticks(factors, map(str, factors))
        panel.set_yticks([*factors, 20], map(str, [*factors, 20]))
    panels[0].set_ylabel("times the usual cost")
    panels[1].legend(frameon=False)
    figure.savefig(PLOT, dpi=100)


def million(data: Path) -> None:
    build_and_plan()
    (_, seconds), peak = with_peak(lambda: timed(lambda: build_and_plan(size=1000)), trace=False)
    print(f"\nA million states, 16 agents, 64 steps: {duration(seconds)}, {peak:,.0f} MB")


def berlin(data: Path) -> None:
    if not present(data / "movingai"):
        return
    build_and_plan()
    header("Berlin, 64 agents, 256 steps, 10,000 targets", "time", "peak MB", "certified")
    starts = read_scen(data / "movingai" / "Berlin_1_256-random-1.scen").starts[:64]
    options = {"starts": starts, "horizon": 256, "n_targets": 10_000, "moving": False}

    solvers = {"GPO": gpo, "plan, 30 s": lambda mdp: plan(mdp, 30)}
    for radius, (name, solve) in itertools.product([8, 21], solvers.items()):

        def work(solve: object = solve, radius: int = radius) -> float:
            city = data / "movingai" / "Berlin_1_256.map"
            return solve(make_mdp("DroneCoverage-v0", map=city, radius=radius, **options)).certified

        (certified, seconds), peak = with_peak(lambda: timed(work), trace=False)
        row([f"radius {radius}, {name}", duration(seconds), f"{peak:,.0f}", f"{certified:.1%}"])


if __name__ == "__main__":
    parts, folder = chosen_parts(__doc__, {part.__name__: part for part in (growth, million, berlin)})
    for part in parts:
        part(folder)
