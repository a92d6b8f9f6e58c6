"""Drones or patrols that keep targets in view, on a map, on open ground or on a network."""

from __future__ import annotations

from marls_envs.common.limits import MAX_ITEMS
from marls_envs.common.spelling import option
from marls_envs.model.wording import Wording
from marls_envs.options import network as network_options
from marls_envs.options import shared
from marls_envs.options.data_types import Data, Shapes
from marls_envs.options.option import Given, Option, with_any, without
from marls_envs.options.types import Count, Names, Switch
from marls_envs.tasks.task import Task

EVERYWHERE, GENERATED = "everywhere", "generated"


def _for_generated_targets(given: Given) -> str | None:
    targets = given.get("targets", GENERATED)
    if not (isinstance(targets, str) and targets == GENERATED):
        return f"beside {option('targets')}"
    return without("graph")(given)


def _for_zones_or_generated_map(given: Given) -> str | None:
    if shared.has_zones(given):
        return without("graph", "size")(given) or with_any("map", "area", "targets")(given)
    own_grid = "targets" in given and "size" not in given and not isinstance(given["targets"], str)
    return without("map", "graph", "area")(given) or (f"without {option('size')}" if own_grid else None)


TASK = Task(
    "coverage",
    "keep targets in view, on a map, a graph or open ground",
    build="marls_envs.tasks.coverage.problem:build",
    wording=Wording(place="node"),
    id="DroneCoverage-v0",
    doc="""
    | | |
    |---|---|
    | observation | `MultiDiscrete([S, H + 1])`: own free cell or node, step |
    | action | stay, up, down, left, right; on a graph, stay or take the n-th edge |
    | reward | the expected share of the target weight that is detected; drones see over no-fly cells |

    In Python, `targets` may also be positions (M, 2), tracks (H, N, 2) or a raster, `map` lines of text or a
    boolean array that is true where free, `area` and `no_fly` shapely geometries or a GeoDataFrame, and
    `graph` a networkx graph, a GeoDataFrame of lines or a sparse matrix of edge lengths.
    """,
    presets={
        "small": {"size": 10, "agents": 4, "horizon": 20, "n_targets": 60},
        "medium": {"size": 32, "agents": 8, "horizon": 40, "n_targets": 500},
        "large": {"size": 64, "agents": 16, "horizon": 64, "n_targets": 2000},
    },
    options=[
        shared.MAP,
        *network_options.FOR_COVERAGE,
        Option(
            "targets",
            Data(EVERYWHERE, GENERATED),
            "Points to cover, as a table or a GIS file; a raster of probabilities, as a GeoTIFF, an ASCII "
            "grid, .npy or a CSV matrix; "
            f"or '{EVERYWHERE}' or '{GENERATED}'. On a graph, points or weights by node.",
            otherwise="everywhere on your own map",
            section=shared.FILES,
        ),
        shared.AREA,
        shared.NO_FLY.but(
            kind=Shapes(share=0.5),
            help=shared.NO_FLY.help + " Or the share of a generated map that is closed.",
            default=0.05,
            only_if=_for_zones_or_generated_map,
        ),
        shared.ZONE_RADIUS,
        shared.COLUMNS,
        shared.CELL_SIZE.but(only_if=with_any("map", "targets", "area")),
        shared.AVOID_UNKNOWN,
        shared.FRAME.but(only_if=without("map")),
        shared.CRS,
        shared.WEIGHTS,
        Option("target_ids", Names(), "A name for each target or node.", section=shared.FILES),
        shared.AGENTS,
        shared.HORIZON,
        shared.STARTS,
        shared.RADIUS.but(
            kind=network_options.LengthOrTime(per_agent=True),
            otherwise="a twelfth of the map, from 1 to 8 cells, or a graph's median edge",
        ),
        shared.ROBOT_RADIUS,
        shared.DETECTION.but(default=0.9),
        shared.LINE_OF_SIGHT,
        shared.SLIP,
        shared.WIND,
        shared.MEMBERS,
        shared.CUMULATIVE,
        *shared.RULES,
        shared.SPEED,
        shared.DURATION,
        shared.PRESET,
        shared.SIZE,
        Option(
            "n_targets",
            Count(MAX_ITEMS),
            "How many targets to generate.",
            section=shared.GENERATED,
            only_if=_for_generated_targets,
        ),
        Option(
            "moving",
            Switch("still"),
            "Whether generated targets drift.",
            default=True,
            section=shared.GENERATED,
            only_if=_for_generated_targets,
        ),
        shared.SEED,
    ],
)
