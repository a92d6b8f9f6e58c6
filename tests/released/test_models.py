"""The models behind the environment ids, the builders and scenarios."""

import json
import shlex
from pathlib import Path

import gymnasium
import numpy as np
import pettingzoo
import pytest

from marls_agents import gpo, load
from marls_envs import Frame, GridMap, Instances, make, make_mdp
from marls_envs.inputs import Member, Scenario, load_scenario
from marls_envs.inputs.problems import build_problem
from marls_envs.tasks import TASKS
from marls_envs.tasks.corridor import corridor
from marls_envs.tasks.greedy_trap import greedy_trap
from tests.released.digests import digest, model_digest

pytestmark = pytest.mark.filterwarnings("ignore::marls_envs.inputs.InputWarning")

COVERAGE, EXPLORATION, PLACEMENT = IDS = "DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"
LINES = ["......#.", ".##...#.", ".#......", "....##..", "........"]
FREE = np.array([[cell == "." for cell in line] for line in LINES])
POINTS = [[0, 0], [4.2, 1], [7, 4], [2, 2.6], [5, 4]]
WEIGHTS = [1, 2.5, 0, 4, 3]
BY_STEP = [WEIGHTS, WEIGHTS[::-1], [1, 1, 1, 1, 1]]
TRACKS = [[[0, 0], [7, 4]], [[1, 0], [6.4, 4]], [[2, 0], [6, 4]]]
DEGREES = [[-30.0, 40.0], [-29.99, 40.004], [-30.006, 39.995], [-29.995, 39.998]]
LONLAT = Frame("lonlat", (-30.0, 40.0))
SITES = [[1, 1], [6, 3.5], [3, 4.2], [7.5, 0]]
DISTANCES = [[1, 4, 7, 2, 6], [6, 2, 1, 4, 1], [5, 3, 4, 2, 2], [8, 3, 4, 7, 5]]
CUT_OFF = [[1, 4, np.inf, 2, 6], [np.inf, 2, 1, 4, 1], [5, np.inf, 4, 2, 2]]

PRESETS = {"default": {}} | {name: {"preset": name} for name in ("small", "medium", "large")}
ON_MAPS = PRESETS | {
    "sizes": {"size": 7, "n_agents": 3, "horizon": 5, "seed": 4},
    "a preset, resized": {"preset": "medium", "size": 12, "horizon": 4},
    "map as lines": {"map": LINES},
    "map as text": {"map": "\n".join(LINES) + "\n"},
    "map as an array": {"map": FREE},
    "map as a GridMap": {"map": GridMap(FREE, np.array([[2.0, 0, 10], [0, -2.0, 5]]), Frame("metres"))},
    "map as a file": {"map": "office.txt"},
    "map as a Path": {"map": Path("office.txt"), "starts": [1, 7], "n_agents": 2, "radius": 2.5},
    "ROS map": {"map": "office.yaml", "horizon": 4},
    "ROS map with starts": {"map": "office.yaml", "starts": [[0, 2.8], [4, 2.8]], "radius": 1.5},
    "a preset and a map": {"preset": "medium", "map": "office.txt"},
    "one start": {"map": LINES, "starts": [[0, 0]]},
    "a start each": {"map": LINES, "starts": [[0, 0], [7, 4], [3, 2]]},
    "sensor": {"radius": 2, "detection": 0.7, "slip": 0},
    "own cell only": {"radius": 0},
    "mixed team": {"n_agents": 3, "radius": [1, 2, 1], "detection": [0.5, 1, 0.8], "slip": [0, 0.3, 0.1]},
    **{f"wind {wind}": {"wind": wind, "slip": 0.25} for wind in ("up", "down", "left", "right")},
}
OPTIONS = {
    COVERAGE: ON_MAPS
    | {
        "no_fly": {"no_fly": 0.25, "seed": 1},
        "open": {"no_fly": 0},
        "still targets": {"n_targets": 5, "moving": False},
        "weighted generated targets": {"n_targets": 5, "weights": WEIGHTS},
        "everywhere": {"targets": "everywhere"},
        "everywhere on a map": {"map": LINES, "targets": "everywhere", "weights": np.arange(FREE.sum())},
        "targets": {"targets": POINTS},
        "targets and a preset": {"targets": POINTS, "preset": "medium"},
        "targets and a size": {"targets": POINTS, "size": 9},
        "targets and starts": {"targets": POINTS, "starts": [[-2, 6], [3, 3]]},
        "targets and cell_size": {"targets": POINTS, "cell_size": 0.5},
        "targets in a plane": {"targets": POINTS, "frame": Frame("plane")},
        "targets in metres": {"targets": POINTS, "frame": Frame("metres"), "cell_size": 2, "radius": 3},
        "targets in degrees": {"targets": DEGREES, "frame": LONLAT},
        "targets in degrees, sized": {"targets": DEGREES, "frame": LONLAT, "cell_size": 200, "radius": 350},
        "targets on a map": {"map": LINES, "targets": POINTS, "weights": WEIGHTS, "target_ids": [*"abcde"]},
        "targets on a ROS map": {"map": "office.yaml", "targets": POINTS, "radius": 1},
        "weights by step": {"targets": POINTS, "weights": BY_STEP, "horizon": 3},
        "tracks": {"targets": TRACKS, "horizon": 3},
        "tracks on a map": {"map": LINES, "targets": TRACKS, "horizon": 3, "weights": [1, 3]},
        "tracks by step": {"targets": TRACKS, "horizon": 3, "weights": [[1, 2], [0, 3], [4, 1]]},
    },
    EXPLORATION: ON_MAPS
    | {
        "per step": {"cumulative": False},
        "footprint": {"map": LINES, "footprint": [[0, 0], [1, 0], [0, 2], [-1, 1]], "detection": 0.8},
    },
    PLACEMENT: PRESETS
    | {
        "town": {"n_sites": 16, "n_points": 9, "n_agents": 2, "horizon": 4, "seed": 3},
        "town, one shot": {"horizon": 1},
        "town, cover": {"objective": "cover"},
        "town, far": {"far": 50, "neighbours": 6, "slip": 0.3, "existing": [7], "starts": [0, 99]},
        "town with sites": {"sites": [[10, 10], [50, 60], [80, 20]], "n_agents": 2},
        "town with weights": {"n_points": 5, "weights": BY_STEP},
        "demand": {"demand": POINTS},
        "demand and a preset": {"demand": np.reshape(np.arange(24) ** 2 % 31, (12, 2)), "preset": "medium"},
        "sites": {"demand": POINTS, "sites": SITES, "weights": WEIGHTS, "n_agents": 2},
        "ids": {"demand": POINTS, "sites": SITES, "site_ids": [*"wxyz"], "demand_ids": [*"abcde"]},
        "degrees": {"demand": DEGREES, "frame": LONLAT, "n_agents": 2},
        "far": {"demand": POINTS, "far": 3, "n_agents": 2},
        "existing": {"demand": POINTS, "sites": SITES, "existing": [3, 0], "n_agents": 1},
        "cover": {"demand": POINTS, "sites": SITES, "objective": "cover", "radius": 2, "n_agents": 2},
        "cover, existing": {"distances": DISTANCES, "objective": "cover", "radius": 2, "existing": [0]}
        | {"n_agents": 2},
        "distances": {"distances": DISTANCES, "weights": WEIGHTS, "n_agents": 2},
        "distances with demand": {"distances": DISTANCES, "demand": POINTS},
        "distances with coordinates": {"distances": DISTANCES, "demand": POINTS, "sites": SITES},
        "unreachable": {"distances": CUT_OFF, "weights": WEIGHTS, "n_agents": 2},
        "relocation": {"demand": POINTS, "sites": SITES, "horizon": 4},
        "relocation by weights": {"demand": POINTS, "sites": SITES, "weights": BY_STEP, "n_agents": 2},
        "relocation, mixed": {"demand": POINTS, "horizon": 3, "starts": [0, 2], "slip": [0, 0.4]}
        | {"neighbours": 2},
        "relocation by distances": {"distances": DISTANCES, "horizon": 3, "neighbours": 1, "starts": [1]},
        "relocation, many sites": {"demand": np.sin(np.arange(140.0) ** 2).reshape(70, 2), "horizon": 2},
    },
}
EXAMPLES = {
    "corridor": corridor,
    "corridor with options": lambda: corridor(5, 3, 7, current=0.1, cumulative=True, seed=2),
    "greedy_trap": greedy_trap,
    "greedy_trap with options": lambda: greedy_trap(3, margin=0.2),
}

# With a user's files, whatever marls would assume is given: an assumption may improve.
TEAM = {"agents": 2, "horizon": 6, "radius": 2, "detection": 0.8, "slip": 0.2}
OFFICE = TEAM | {"map": "office.txt", "cell_size": 1, "starts": ((1, 7),)}
ROS = TEAM | {"map": "office.yaml", "cell_size": 0.5, "starts": ((0, 2.8), (4, 2.8))}
ROADS = TEAM | {"graph": "roads.csv", "starts": ("Mill", "School"), "radius": 5}
MEDIAN = {"objective": "median", "agents": 2, "horizon": 1}
HOMES = MEDIAN | {"demand": "homes.csv", "sites": "lots.geojson"}
MOVING = {"horizon": 3, "starts": ("Mill", "School"), "slip": 0.2, "neighbours": 3}
SCENARIOS = {
    **{f"{task}, generated": {} for task in ("coverage", "exploration", "placement")},
    **{
        f"{task}, {preset}": {"preset": preset, "agents": 2, "horizon": 3, "seed": 5}
        for task in ("coverage", "exploration", "placement")
        for preset in ("small", "medium", "large")
    },
    "coverage, generated, paid once": {"cumulative": True, "horizon": 4, "wind": "up"},
    "coverage, map": OFFICE | {"wind": "down"},
    "coverage, coarser map": OFFICE | {"cell_size": 2, "starts": ((4, 2),)},
    "coverage, targets on a map": OFFICE | {"targets": "exhibits.csv", "wind": "left"},
    "coverage, paid once": OFFICE | {"targets": "exhibits.csv", "cumulative": True},
    "coverage, ROS map": ROS,
    "coverage, targets": TEAM | {"targets": "exhibits.csv", "cell_size": 2, "starts": ((6, 6),)},
    "coverage, degrees": TEAM
    | {"targets": "homes.csv", "cell_size": 500, "radius": 900, "starts": ((-30, 40),)},
    "coverage, steps": OFFICE | {"targets": "visits.csv", "horizon": 3, "columns": {"weight": "callers"}},
    "coverage, starts from a file": OFFICE | {"starts": "exhibits.csv"},
    "coverage, graph": ROADS,
    "coverage, weighted graph": ROADS | {"targets": "villages.csv", "cumulative": True},
    "coverage, team": OFFICE | {"team": (Member(), Member((22, 8), 4, 0.6, 0))},
    "exploration, map": OFFICE | {"wind": "right"},
    "exploration, ROS map": ROS | {"radius": 1.5},
    "exploration, per step": OFFICE | {"cumulative": False},
    "exploration, footprint": OFFICE | {"radius": None, "footprint": ((0, 0), (1, 0), (0, 1))},
    "placement, generated cover": {"objective": "cover", "radius": 20, "horizon": 1},
    "placement, demand": MEDIAN | {"demand": "exhibits.csv"},
    "placement, sites": HOMES,
    "placement, team sizes": HOMES | {"agents": range(1, 4)},
    "placement, cover": HOMES | {"objective": "cover", "radius": 1000, "existing": ("Harbour", "Quarry")},
    "placement, existing from a file": MEDIAN | {"demand": "homes.csv", "existing": "lots.geojson"},
    "placement, distances": MEDIAN | {"distances": "drive_times.csv"},
    "placement, graph": MEDIAN | {"graph": "roads.csv", "demand": "villages.csv"},
    "placement, relocation": HOMES | MOVING,
    "placement, relocation on a graph": MEDIAN | MOVING | {"graph": "roads.csv"},
    "placement, team": HOMES | MOVING | {"team": (Member(slip=0), Member("Chapel"))},
}


def settings_of(case):
    return {key: value for key, value in SCENARIOS[case].items() if value is not None}


def as_flags(settings):
    for key, value in settings.items():
        flag = "--" + key.replace("_", "-")
        if key == "cumulative":
            yield flag if value else "--per-step"
        elif isinstance(value, tuple) and isinstance(value[0], tuple):
            yield from (flag, ";".join(f"{x},{y}" for x, y in value))
        elif isinstance(value, tuple):
            yield from (flag, ",".join(value))
        elif isinstance(value, dict):
            yield from (flag, ",".join(map("=".join, value.items())))
        else:
            yield from (flag, str(as_data(value) if isinstance(value, range) else value))


def space(of):
    return [type(of).__name__, of.n if isinstance(of, gymnasium.spaces.Discrete) else of.nvec]


def as_data(value):
    if isinstance(value, range):
        return f"{value[0]}..{value[-1]}"
    given = {key: getattr(value, key) for key in ("start", "radius", "detection", "slip")}
    return {key: setting for key, setting in given.items() if setting is not None}


@pytest.mark.parametrize(("task", "case"), [(task, case) for task in IDS for case in OPTIONS[task]])
def test_task(task, case, pin):
    pin(f"{task}, {case}", model_digest(make_mdp(task, **OPTIONS[task][case])))


@pytest.mark.parametrize("task", IDS)
def test_builder_takes_its_preset_by_position(task, pin):
    pin(f"{task}, medium", model_digest(TASKS[task]("medium")))


@pytest.mark.parametrize("case", EXAMPLES)
def test_example(case, pin):
    pin(case, model_digest(EXAMPLES[case]()))


@pytest.mark.parametrize("case", SCENARIOS)
def test_scenario_from_python_and_from_a_file(case, pin):
    task, settings = case.partition(",")[0], settings_of(case)
    pin(f"scenario {case}", model_digest(build_problem(Scenario(task, **settings)).mdp))
    Path("job.yaml").write_text(json.dumps({"task": task, **settings}, default=as_data))
    pin(f"scenario {case}", model_digest(build_problem(load_scenario("job.yaml")).mdp))


@pytest.mark.parametrize("case", [case for case in SCENARIOS if "team" not in SCENARIOS[case]])
def test_scenario_from_flags(case, pin, marls):
    marls(f"plan {case.partition(',')[0]} {shlex.join(as_flags(settings_of(case)))} --method gpo --out plan")
    pin(f"scenario {case}", model_digest(load("plan").mdp))


@pytest.mark.parametrize(
    ("task", "case"),
    [
        (COVERAGE, "small"),
        (COVERAGE, "mixed team"),
        (COVERAGE, "targets on a map"),
        (EXPLORATION, "per step"),
        (PLACEMENT, "town"),
        (PLACEMENT, "town, one shot"),
        (PLACEMENT, "cover"),
    ],
)
def test_value_of_gpo(task, case, pin):
    pin(f"gpo on {task}, {case}", gpo(make_mdp(task, **OPTIONS[task][case]), seed=0).value)


@pytest.mark.parametrize("case", ["corridor", "greedy_trap"])
def test_value_of_gpo_on_an_example(case, pin):
    pin(f"gpo on {case}", gpo(EXAMPLES[case](), seed=0).value)


@pytest.mark.parametrize("task", IDS)
def test_gymnasium_ids(task, pin):
    forms = {
        "central": gymnasium.make(f"marls_envs:marls/{task}"),
        "one agent": gymnasium.make(f"marls/{task.replace('-v', 'OneAgent-v')}"),
        "vector": gymnasium.make_vec(f"marls/{task}", 2),
    }
    for form, env in forms.items():
        pin(f"{task}, default", model_digest(env.unwrapped.mdp))
        found = {"class": type(env.unwrapped).__name__, "first observation": env.reset(seed=0)[0]}
        prefix = "single_" * (form == "vector")
        found |= {name: space(getattr(env, f"{prefix}{name}_space")) for name in ("observation", "action")}
        pin(f"id {task}, {form}", found)


@pytest.mark.skipif(not hasattr(pettingzoo, "register"), reason="needs PettingZoo 1.28")
@pytest.mark.parametrize("task", IDS)
@pytest.mark.parametrize(("form", "base"), [("parallel", pettingzoo.ParallelEnv), ("aec", pettingzoo.AECEnv)])
def test_pettingzoo_ids(task, form, base, pin):
    env = pettingzoo.make(form, f"marls/{task}")
    assert isinstance(env, base)
    pin(f"{task}, default", model_digest(env.unwrapped.mdp))
    spaces = {name: space(getattr(env, f"{name}_space")("agent_0")) for name in ("observation", "action")}
    pin(f"id {task}, PettingZoo", {"agents": env.possible_agents, **spaces})


@pytest.mark.parametrize("task", IDS)
@pytest.mark.parametrize("observations", ["index", "features", "one_hot"])
def test_episode(task, observations, pin):
    """Without slip, so that it does not depend on how random numbers are drawn."""
    env = make(task, n_agents=2, horizon=6, slip=0, observations=observations, masks=True)
    seen, rewards = [env.reset(seed=0)[0]], []
    while env.agents:
        outcome = env.step({name: (2 * len(seen) + agent) % 5 for agent, name in enumerate(env.agents)})
        seen.append(outcome[0])
        rewards.append(outcome[1]["agent_0"])
    found = {
        key: digest(np.round([[each[key] for each in step.values()] for step in seen], 3).astype(float))
        for key in ("observation", "action_mask")
    }
    pin(f"episode of {task}, {observations}", found | {"rewards": rewards})


@pytest.mark.parametrize("task", [*IDS, "coverage", "exploration", "placement"])
@pytest.mark.parametrize("which", ["train", "test"])
def test_set_of_instances(task, which, pin):
    small, medium = Instances(task, which), Instances(task, which, preset="medium", horizon=3, seed=1)
    found = {number: model_digest(small[number]) for number in (0, 1, len(small) - 1)}
    pin(f"{which} set of {task}", found | {"medium": model_digest(medium[0]), "size": len(small)})
