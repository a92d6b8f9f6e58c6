"""What exploration says of a ROS map's floor, against what `floor_scorer` finds from the exported routes."""

from __future__ import annotations

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image

from benchmarks.floor_scorer import score
from benchmarks.measure import chosen_parts, header, present, row, with_peak
from marls_agents import solve
from marls_envs import make_mdp

ROBOT = 0.2
COLUMNS = (
    "map",
    "range",
    "mission",
    "cell",
    "said, m²",
    "error, points",
    "of the reachable",
    "clearance",
    "length",
)
COLUMNS += "build", "peak"
WAREHOUSE = "ros/aws_small_warehouse/map.yaml"


def check(name: str, path: Path, reach: float, robot: float = ROBOT, **job: Any) -> None:
    """Print a row. `length` is that of the routes, over the swept floor divided by the swath."""
    mission = f"{job['horizon']} steps" if "horizon" in job else "until 100%"
    options = {"map": path, "radius": reach, "robot_radius": robot or None, "slip": 0, "agents": 2} | job
    began = time.process_time()
    _, peak = with_peak(lambda: make_mdp("exploration", **options | {"horizon": 2}), trace=False)
    seconds = time.process_time() - began
    with tempfile.TemporaryDirectory() as folder:
        goal = {} if "horizon" in job else {"until": 1}
        plan = solve("exploration", **options, **goal, time_limit=1, workers=1, export=f"{folder}/routes.csv")
        found, said = score(path, Path(folder, "routes.csv"), reach, robot), plan.score.value
    error, share = 100 * (said - found.swept) / found.reachable, found.swept / found.reachable
    figures = f"{plan.problem.scene.grid.cell_size:.3g}", f"{said:.1f}", f"{error:+.2f}", f"{share:.2%}"
    routes = f"{found.clearance:.4f}", f"{found.length * 2 * reach / found.swept:.2f}"
    row([name, reach, mission, *figures, *routes, f"{seconds:.1f} s", f"{peak:.0f} MB"])


def variant(path: Path, folder: str, yaw: float = 0.0, copies: tuple[int, int] = (1, 1)) -> Path:
    """The map turned about its origin, or in rows and columns of copies, which corridors join."""
    keys = yaml.safe_load(path.read_text())
    one = np.asarray(Image.open(path.parent / keys["image"]).convert("L"))
    pixels, (tall, wide) = np.tile(one, copies), one.shape
    if copies != (1, 1):
        pixels[np.arange(len(pixels)) % tall // 30 == tall // 60, 30:-30] = 254
        pixels[30:-30, wide // 2 : wide // 2 + 30] = 254
    Image.fromarray(pixels).save(Path(folder, "map.png"))
    keys |= {"image": "map.png", "origin": [*keys["origin"][:2], yaw]}
    Path(folder, "map.yaml").write_text(yaml.safe_dump(keys))
    return Path(folder, "map.yaml")


def maps(data: Path) -> None:
    header(*COLUMNS)
    for path in sorted(data.glob("ros/*/*.yaml")):
        if path.parent.name != "nav2_negate":
            for reach in 0.17, 0.2, 0.25, 3:
                check(path.parent.name, path, reach)
            for reach, steps in (0.25, 80), (3, 15):
                check(path.parent.name, path, reach, horizon=steps)


def large(data: Path) -> None:
    if not present(data / WAREHOUSE):
        return
    header(*COLUMNS)
    with tempfile.TemporaryDirectory() as folder:
        check("the warehouse, turned", variant(data / WAREHOUSE, folder, yaw=0.7), 0.25)
        for reach in 0.25, 3:
            check("ten warehouses", variant(data / WAREHOUSE, folder, copies=(2, 5)), reach, agents=8)
    for reach in 0.25, 3:
        check("nav2_negate", data / "ros/nav2_negate/100by100_10.yaml", reach, horizon=500)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*(free_thresh|yaw)")
    parts, shared = chosen_parts(__doc__, {part.__name__: part for part in (maps, large)})
    for part in parts:
        part(shared)
