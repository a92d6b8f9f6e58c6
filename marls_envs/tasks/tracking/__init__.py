"""Drones that track, or search for, targets which move at random and are seen only in range."""

from marls_envs.model.wording import Wording
from marls_envs.options import hidden, shared
from marls_envs.options.data_types import Data, Positions
from marls_envs.options.option import Option, with_any, without
from marls_envs.options.types import Chance, Count
from marls_envs.tasks.task import Task

MOST_TARGETS = 10_000
_TARGETS = "Hidden targets"

TASK = Task(
    "tracking",
    "detect targets that move at random and are seen only in range",
    build="marls_envs.tasks.tracking.problem:build",
    wording=Wording(place="node", value="detections", value_once="targets found", covered="detected"),
    id="TargetTracking-v0",
    doc="""
    | | |
    |---|---|
    | observation | by default `local`: the walls around the agent, and where it believes the targets to be |
    | action | `Discrete(5)`: stay, up, down, left, right |
    | reward | the share of the targets that is detected at this step; with `cumulative`, for the first time |

    In Python, `map` may also be lines of text or a boolean array that is true where free, `targets` a raster
    or positions (T, 2), and `motion` a dense or a sparse matrix.
    """,
    presets={
        "small": {"size": 16, "agents": 4, "horizon": 20, "radius": 1.5, "n_targets": 4},
        "medium": {"size": 32, "agents": 8, "horizon": 40, "radius": 2.5, "n_targets": 12},
        "large": {"size": 64, "agents": 16, "horizon": 64, "radius": 2.5, "n_targets": 32},
    },
    options=[
        shared.MAP,
        Option(
            "targets",
            Data(),
            "Where the targets are at first: a raster or weighted points as a prior, or a point for each.",
            otherwise="anywhere on the floor",
            section=shared.FILES,
            aliases=("prior",),
        ),
        shared.NO_FLY.but(only_if=with_any("map", "targets")),
        shared.ZONE_RADIUS,
        shared.COLUMNS.but(only_if=with_any("starts", "targets")),
        shared.CELL_SIZE.but(only_if=with_any("map", "targets")),
        shared.AVOID_UNKNOWN,
        shared.FRAME.but(only_if=without("map")),
        shared.CRS.but(only_if=with_any("map", "targets")),
        *hidden.TEAM_AND_MISSION,
        shared.DETECTION.but(default=0.85),
        shared.LINE_OF_SIGHT.but(only_if=None),
        shared.CUMULATIVE,
        Option(
            "n_targets",
            Count(MOST_TARGETS),
            "How many targets there are.",
            otherwise="one for a prior, or else the preset's",
            assumed="a target count of {}",
            section=_TARGETS,
        ),
        Option(
            "target_speed",
            Chance(),
            "A target's chance to move to a neighbouring cell at a step.",
            default=0.5,
            assumed="a chance of {:g} that a target moves",
            section=_TARGETS,
        ),
        Option(
            "inertia",
            Chance(),
            "A moving target's chance to go straight on, where it can. Otherwise it picks any open way.",
            default=0.0,
            section=_TARGETS,
        ),
        Option(
            "drift",
            Positions(),
            "A current that carries the targets: X,Y cells a step, along the map's x and y.",
            section=_TARGETS,
        ),
        Option(
            "motion",
            Data(),
            "Your own Markov chain for the targets: a square matrix over the free cells, row by row.",
            section=_TARGETS,
            excludes=("target_speed", "inertia", "drift"),
        ),
        *hidden.GENERATED,
    ],
)
