"""Robots that see as much of a map as they can."""

from marls_envs.model.wording import Wording
from marls_envs.options import shared
from marls_envs.options.data_types import Positions
from marls_envs.options.option import Option, with_any
from marls_envs.tasks.task import Task

TASK = Task(
    "exploration",
    "see as much of a map as possible; walls block sight",
    build="marls_envs.tasks.exploration.problem:build",
    wording=Wording(
        place="node", item="cell", value_once="cells seen", find="see", found="seen", circles=False
    ),
    id="MapExploration-v0",
    doc="""
    | | |
    |---|---|
    | observation | `MultiDiscrete([S, H + 1])`: own free cell, step |
    | action | `Discrete(5)`: stay, up, down, left, right |
    | reward | the share of the free cells that is seen for the first time, so a return is at most 1 |

    On a map in metres, the task `exploration` measures the floor in m², and the id counts cells.

    In Python, `map` may also be lines of text or a boolean array that is true where free.
    """,
    presets={
        "small": {"size": 10, "agents": 4, "horizon": 20, "radius": 1},
        "medium": {"size": 32, "agents": 8, "horizon": 40, "radius": 2},
        "large": {"size": 64, "agents": 16, "horizon": 64, "radius": 3},
    },
    options=[
        shared.MAP,
        shared.AREA.but(only_if=with_any("map")),
        shared.NO_FLY,
        shared.ZONE_RADIUS,
        shared.COLUMNS.but(only_if=with_any("starts")),
        shared.CELL_SIZE,
        shared.AVOID_UNKNOWN,
        shared.CRS.but(excludes=(), only_if=with_any("map")),
        shared.AGENTS,
        shared.HORIZON,
        shared.STARTS,
        shared.RADIUS.but(otherwise="the preset's, or 2 cells on your own map"),
        Option(
            "footprint",
            Positions(),
            "In place of a range, the cells covered, as columns right and rows down: '0,0;1,0;0,1;1,1'.",
            section=shared.TEAM,
            excludes=("radius",),
        ),
        shared.ROBOT_RADIUS,
        shared.DETECTION.but(default=1.0),
        shared.LINE_OF_SIGHT.but(default=True, only_if=None),
        shared.SLIP,
        shared.WIND,
        shared.MEMBERS,
        shared.CUMULATIVE.but(default=True),
        *shared.RULES,
        shared.SPEED,
        shared.DURATION,
        shared.PRESET,
        shared.SIZE,
        shared.SEED,
    ],
)
