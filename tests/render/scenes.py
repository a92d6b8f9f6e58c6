"""One small problem of every kind that can be drawn, reported or exported."""

from dataclasses import replace
from functools import cache

import numpy as np
import shapely
from scipy import sparse

from marls_agents import gpo, solve
from marls_envs import Coverage, Frame, GridMap, SetFunction, TeamMDP
from marls_envs.tasks import drone_coverage, facility_placement, map_exploration

ROOM = ["......", ".##...", "......", "......"]
TURN = np.array([[np.cos(0.6), -np.sin(0.6)], [np.sin(0.6), np.cos(0.6)]])
ROTATED = GridMap(
    np.array([[mark == "." for mark in row] for row in ROOM]),
    np.column_stack([TURN @ np.diag([0.5, -0.5]), [300.0, -200.0]]),
    Frame("metres"),
)
TOWN = np.random.default_rng(0).uniform([-0.14, 51.5], [-0.1, 51.53], (12, 2))
NAMES = ["<script>alert(1)</script>", "</script><img src=x>", "=1+1", "{{ 7 * 7 }} & Zoë"]
TABLE = np.array([[0, 9, 9, 9, 4], [9, 1, 9, 9, 5], [9, 9, 2, 9, 6], [9, 9, 9, 3, 7.0]])


def corridor(slip=0.0):
    """One agent walks right along seven cells, to the only target."""
    options = {"radius": 0.4, "detection": 1.0, "slip": slip, "horizon": 7}
    return drone_coverage(map=["......."] * 3, starts=[(0, 1)], n_agents=1, targets=[(6, 1)], **options)


def _ring(placed):
    lengths = sparse.csr_array(np.roll(np.eye(8), 1, axis=1) + np.roll(np.eye(8), -1, axis=1))
    mdp = drone_coverage(graph=lengths, n_agents=2, horizon=4, target_ids=[*NAMES, *"abcd"])
    if placed:
        angles = np.arange(8) * np.pi / 4
        mdp.scene = replace(mdp.scene, place_xy=np.column_stack([np.cos(angles), np.sin(angles)]))
    return mdp


def _bare(reward):
    return TeamMDP(np.random.default_rng(0).dirichlet(np.ones(4), (4, 2)), [0, 1], 3, reward)


def _town(**options):
    return facility_placement(demand=TOWN, frame=Frame.around(TOWN), n_agents=2, **options)


def _tangle():
    """Distances that no plane holds."""
    distances = np.random.default_rng(0).integers(1, 99, (20, 20)) * (1 - np.eye(20))
    return facility_placement(distances=distances, n_agents=3)


SCENES = {
    "moving targets": lambda: drone_coverage(size=6, n_agents=3, horizon=6, radius=[1, 1, 2]),
    "rotated map": lambda: map_exploration(map=ROTATED, n_agents=2, horizon=5, radius=0.6),
    "in view only": lambda: map_exploration(map=ROOM, n_agents=2, horizon=4, cumulative=False),
    "open ground": lambda: drone_coverage(targets=TOWN, frame=Frame.around(TOWN), cell_size=900, horizon=6),
    "one step": lambda: drone_coverage(map=["."], targets=[(0, 0)], horizon=1, n_agents=1),
    "graph": lambda: _ring(placed=False),
    "graph on a plane": lambda: _ring(placed=True),
    "town": lambda: _town(existing=[3]),
    "town in range": lambda: _town(objective="cover", radius=700),
    "relocation": lambda: facility_placement(n_sites=9, n_points=10, n_agents=2, horizon=4),
    "table": lambda: facility_placement(
        distances=TABLE, site_ids=NAMES, demand_ids=[*NAMES, "e"], n_agents=4
    ),
    "relocation by table": lambda: facility_placement(distances=TABLE, n_agents=2, horizon=3),
    "islands": lambda: facility_placement(distances=np.where(TABLE == 9, np.inf, TABLE), n_agents=4),
    "tangle": _tangle,
    "one point": lambda: facility_placement(demand=[(1.0, 1.0)], n_agents=1),
    "no scene": lambda: _bare(Coverage(np.random.default_rng(0).random((4, 2, 3)))),
    "own reward": lambda: _bare(SetFunction(lambda pairs: len(pairs) / 8)),
}


@cache
def survey():
    """Two drones over a slanted field with a pond and a square zone, all in metres."""
    field = shapely.Polygon(
        [(0, 0), (400, 100), (375, 200), (0, 150)], [shapely.box(60, 60, 100, 100).exterior]
    )
    rules = {"speed": 10, "duration": 60, "team": [{"duration": 20}, {}], "return_home": True}
    ground = {
        "area": field,
        "no_fly": shapely.box(250, 110, 310, 150),
        "frame": "metres",
        "starts": [(150, 100)],
    }
    return solve("coverage", radius=20, cell_size=20, method="gpo", **ground, **rules)


@cache
def planned(name):
    return gpo(SCENES[name](), seed=0)
