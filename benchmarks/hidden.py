"""Mapping and tracking: `RecedingGPO` beside the usual rules, on the same episodes, and its speed."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from loky import get_reusable_executor

from benchmarks.measure import chosen_parts, duration, header, present, row, timed, with_peak
from marls_agents import CoordinatedFrontier, RecedingGPO, ceiling, solve
from marls_agents.control.hidden.playing import Player
from marls_agents.experiments.hidden.simulation import Simulation
from marls_envs import make, make_mdp
from marls_envs.inputs import read_scen

MOVES = {"room-32-32-4": 62, "maze-32-32-2": 110, "random-32-32-10": 42, "den312d": 200}
"""About those in which the nearest frontier sees 60%."""
MAPPERS = "frontier", "untuned", "assignment", "coordinated", "receding"
STARTS, BOUNDED_STARTS, EPISODES = 20, 4, 400


def _each(function: Callable[[Any], Any], jobs: Any) -> np.ndarray:
    return np.array(list(get_reusable_executor().map(function, jobs)))


def _map_of(data: Path, name: str, start: int, **options: Any) -> Any:
    if name not in MOVES:
        return make_mdp("mapping", layout=name, size=100, seed=start, **options)
    starts = read_scen(data / "movingai" / f"{name}-random-1.scen").starts[start]
    return make_mdp("mapping", map=data / "movingai" / f"{name}.map", starts=starts, **options)


def _mapped(data: Path, name: str, options: dict[str, Any], until: float | None, start: int) -> list[float]:
    """For each method, the share that is seen or else the moves. `untuned` discounts within one range."""
    problem, scores = _map_of(data, name, start, radius=3, **options), []
    for method in MAPPERS:
        simulation = Simulation(problem, method.replace("untuned", "coordinated"), start, until)
        if method == "untuned":
            simulation.controller = CoordinatedFrontier(simulation.problem, reach=1, utility=100)
        played = simulation.play(1)
        assert played.steps[0] < simulation.problem.horizon or not until
        scores.append(played.steps[0] - 1 if until else 100 * played.returns[0] / problem.grid.free.mean())
    return scores


def _bounded(data: Path, name: str, start: int) -> list[float]:
    problem = _map_of(data, name, start, agents=4, radius=3, horizon=MOVES[name] + 1)
    found, free = ceiling(problem), problem.grid.free.mean()
    value = Simulation(problem, "receding").play(5).returns.mean()
    return [100 * (found.revealed or 0) / free, 100 * found.bound / free, 100 * value / found.bound]


def _table(title: str, lines: dict[str, np.ndarray], more: tuple[str, ...] = (), less: bool = False) -> None:
    header(title, *MAPPERS, *more, "receding / best rule")
    for name, line in {**lines, "mean": np.mean(list(lines.values()), axis=0)}.items():
        row([name, *line.round(1), f"{line[4] / (min if less else max)(line[:4]):.2f}"])


def mapping(data: Path) -> None:
    if not present(data / "movingai"):
        return
    seen, moves = {}, {}
    for name, count in MOVES.items():
        means = _each(partial(_mapped, data, name, {"agents": 4, "horizon": count + 1}, None), range(STARTS))
        bounds = _each(partial(_bounded, data, name), range(BOUNDED_STARTS))
        seen[name] = np.append(means.mean(axis=0), bounds.mean(axis=0))
        moves[name] = _each(partial(_mapped, data, name, {"agents": 4}, 0.99), range(STARTS)).mean(axis=0)
    _table("% seen", seen, ("map known", "bound", "certified"))
    _table("moves to 99%", moves, less=True)


def larger_maps(data: Path) -> None:
    for title, options, until in ("% seen", {"horizon": 150}, None), ("moves to 99%", {}, 0.99):
        jobs = {
            name: partial(_mapped, data, name, {"agents": 12, **options}, until)
            for name in ("offices", "caves")
        }
        _table(
            title, {name: _each(job, range(2)).mean(axis=0) for name, job in jobs.items()}, less=bool(until)
        )


def _tracked(options: dict[str, Any], count: int, method: str) -> list[float]:
    """Detections a step, and their standard error."""
    problem = make_mdp("tracking", inertia=0.7, **options)
    unit = problem.scale / problem.horizon
    if method == "bound":
        return [ceiling(problem).bound * unit, 0.0]
    simulation = Simulation(problem, method.replace("nothing hidden", "receding"))
    player = Player(problem, simulation.controller, 0, revealing=method == "nothing hidden")
    rates = unit * simulation.play(count, player=player).returns
    return [rates.mean(), rates.std(ddof=1) / count**0.5]


def tracking(data: Path) -> None:
    small = {"agents": 4, "horizon": 60}
    tasks = {
        "room-32-32-4": (
            {**small, "map": data / "movingai/room-32-32-4.map", "radius": 2.5, "n_targets": 12},
            EPISODES,
        ),
        "open, fast targets": (
            {**small, "layout": "open", "size": 32, "n_targets": 8, "target_speed": 0.8},
            EPISODES,
        ),
        "offices, 100x100": (
            {"layout": "offices", "size": 100, "agents": 12, "horizon": 120, "radius": 2.5, "n_targets": 60},
            20,
        ),
    }
    methods = "receding", "nothing hidden", "bound", "peak", "chase", "greedy", "gpo"
    header("detections a step", *methods)
    for name, (options, count) in tasks.items():
        if present(options.get("map", Path())):  # type: ignore[arg-type]
            scores = _each(partial(_tracked, options, count), methods)
            row([name, *(f"{mean:.2f}" + f" ± {error:.2f}" * bool(error) for mean, error in scores)])


def search(data: Path) -> None:
    rows, columns = np.indices((40, 40))
    adrift = {
        "prior": np.exp(-((columns - 12) ** 2 + (rows - 20) ** 2) / 50),
        "map": rows >= 0,
        "drift": (0.3, 0),
    }
    adrift |= {"starts": (30, 35), "agents": 2, "horizon": 50, "target_speed": 0.3}
    header("chance of finding", "plan", "bound", "certified", "peak", "greedy")
    for name, options in {
        "adrift": adrift,
        "adrift, detection 0.2": adrift | {"detection": 0.2},
        "rooms": {"size": 32, "n_targets": 1, "horizon": 40, "radius": 2.5, "inertia": 0.7},
        "caves, 100x100": {"layout": "caves", "size": 100, "n_targets": 1, "horizon": 200, "radius": 2.5},
    }.items():
        made = solve("tracking", cumulative=True, time_limit=10, **options)
        rivals = sorted(getattr(made.rivals(), "rivals", ()))
        row(
            [
                name,
                *(
                    f"{each:.3f}"
                    for each in (
                        made.value,
                        made.upper_bound,
                        made.certified,
                        *(each.amount for each in rivals),
                    )
                ),
            ]
        )


def _decisions(env: Any, build: Callable[[Any], Any]) -> float:
    """The mean seconds of one."""
    controller, seconds = build(env), []
    env.reset(seed=0)
    while env.agents:
        actions, taken = timed(controller.predict)
        seconds.append(taken)
        env.step(actions)
    return float(np.mean(seconds[1:]))


def speed(data: Path) -> None:
    berlin = {"map": data / "movingai/Berlin_1_256.map", "agents": 32}
    header(
        "task",
        "a decision",
        "over the coordinated frontier's, or the peak's",
        "peak memory",
        "vector env, steps/s",
    )
    for name, options in {"32x32, 4 agents": {"size": 32, "agents": 4}, "Berlin, 32 agents": berlin}.items():
        for task, more in {"mapping": {"radius": 3}, "tracking": {"radius": 2.5, "n_targets": 12}}.items():
            if not present(options.get("map", Path())):  # type: ignore[attr-defined]
                continue
            env = make(task, horizon=60, **options, **more)  # type: ignore[arg-type]
            rule = Simulation(env.mdp, "coordinated" if task == "mapping" else "peak").controller
            ours, peak = with_peak(partial(_decisions, env, RecedingGPO), trace=False)
            copies = env.vector(count := 256 if "size" in options else 4)  # type: ignore[operator]
            copies.reset(seed=0)
            moves = np.random.default_rng(0).integers(5, size=(300, count, env.mdp.n_agents))
            rate = moves.shape[0] * count / timed(lambda: [copies.step(each)[1] for each in moves])[1]  # noqa: B023
            ratio = ours / _decisions(env, type(rule))
            row([f"{task}, {name}", duration(ours), f"{ratio:.1f}", f"{peak:.0f} MB", f"{rate:,.0f}"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts, folder = chosen_parts(
        __doc__, {each.__name__: each for each in (mapping, larger_maps, tracking, search, speed)}
    )
    for part in parts:
        part(folder)
