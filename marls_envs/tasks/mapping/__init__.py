"""Robots that map a place whose walls they do not know."""

from marls_envs.model.wording import Wording
from marls_envs.options import hidden, shared
from marls_envs.options.data_types import Data
from marls_envs.options.option import Option, with_any
from marls_envs.tasks.task import Task

THE_MAP = "map"

TASK = Task(
    "mapping",
    "see as much of an unknown place as possible; walls are hidden until seen",
    build="marls_envs.tasks.mapping.problem:build",
    wording=Wording(
        place="node", item="cell", value_once="cells seen", find="see", found="seen", circles=False
    ),
    id="UnknownMapping-v0",
    doc="""
    | | |
    |---|---|
    | observation | by default `local`: the map around the agent, as far as it is known |
    | action | `Discrete(5)`: stay, up, down, left, right |
    | reward | the free cells that are seen for the first time, as a share of rows times columns |

    In Python, `map` may also be lines of text or a boolean array that is true where free, and `known` a
    boolean array of the map's shape.
    """,
    presets={
        "small": {"size": 16, "agents": 4, "horizon": 20, "radius": 2},
        "medium": {"size": 32, "agents": 8, "horizon": 40, "radius": 3},
        "large": {"size": 64, "agents": 16, "horizon": 64, "radius": 3},
    },
    options=[
        shared.MAP,
        Option(
            "known",
            Data(THE_MAP),
            f"A half-made ROS map of what is known at the start. With '{THE_MAP}', the map itself is half "
            "made, and its unmapped ground is taken to be floor.",
            otherwise="nothing",
            section=shared.FILES,
        ),
        shared.NO_FLY,
        shared.ZONE_RADIUS,
        shared.COLUMNS.but(only_if=with_any("starts")),
        shared.CELL_SIZE,
        shared.AVOID_UNKNOWN,
        shared.CRS.but(excludes=(), only_if=with_any("map")),
        *hidden.TEAM_AND_MISSION,
        shared.DETECTION.but(default=1.0, assumed=""),
        shared.LINE_OF_SIGHT.but(default=True, only_if=None),
        *hidden.GENERATED,
    ],
)
