"""The options that several tasks have. A task takes each as it is, or through `but`."""

from __future__ import annotations

from marls_envs.common.limits import MAX_HORIZON, MAX_STATES, USUAL_RISK
from marls_envs.common.spelling import option
from marls_envs.inputs.tables.columns import ROLES
from marls_envs.options.data_types import Columns, Frames, MapData, Places, Shapes, System, is_number
from marls_envs.options.members import Members
from marls_envs.options.option import Given, Option, with_any, without
from marls_envs.options.types import (
    Chance,
    Choice,
    Count,
    Duration,
    Length,
    Numbers,
    Seed,
    Speed,
    Switch,
    TeamSizes,
)

FILES, TEAM, MISSION, GENERATED = "Files", "Team", "Mission", "Generated problems"


def has_zones(given: Given) -> bool:
    """Whether `no_fly` holds zones. A number there is the share of a generated map that is closed."""
    return not is_number(given.get("no_fly", 0))


MAP = Option("map", MapData(), "A MovingAI .map, a ROS map's YAML, an image or an ASCII grid.", section=FILES)
AREA = Option(
    "area",
    Shapes(),
    "The ground to cover: a GIS file of polygons, such as GeoJSON, KML, a Shapefile or a GeoPackage.",
    section=FILES,
    excludes=("graph", "footprint", "weights", "target_ids", "size", "n_targets", "moving"),
    implies={"slip": 0.0, "detection": 1.0, "cumulative": True},
)
NO_FLY = Option(
    "no_fly",
    Shapes(),
    "Zones that no move may enter, as polygons, or points and lines with a radius: a GIS file, a table, "
    "geozones, a ground station's fence or a Nav2 keep-out mask.",
    section=FILES,
    only_if=with_any("map"),
)
ZONE_RADIUS = Option(
    "zone_radius",
    Length(may_be_zero=False),
    "How far a zone reaches around a point or a line that has no radius of its own.",
    otherwise="30 m in longitude and latitude",
    section=FILES,
    only_if=lambda given: None if has_zones(given) else f"without a file for {option('no_fly')}",
)
COLUMNS = Option("columns", Columns(), f"Which column is which. Roles: {' '.join(ROLES)}.", section=FILES)
CELL_SIZE = Option(
    "cell_size",
    Length(may_be_zero=False),
    "The side of a cell, which is one move.",
    otherwise="to suit the map and the sensor",
    section=FILES,
    only_if=with_any("map"),
)
AVOID_UNKNOWN = Option(
    "avoid_unknown",
    Switch("enter_unknown"),
    "Keep off the grey of a ROS map that was never mapped, even where its free_thresh makes that free.",
    otherwise="as the map's file says",
    section=FILES,
    only_if=with_any("map"),
)
FRAME = Option(
    "frame",
    Frames(),
    "What plain x and y are: cells (y points down), metres, lengths on a plane, or longitude and latitude.",
    section=FILES,
)
CRS = Option(
    "crs",
    System(),
    "The coordinate system of the files that name none, such as EPSG:25833.",
    section=FILES,
    excludes=("frame",),
    only_if=with_any("area", "targets", "map", "graph"),
)
WEIGHTS = Option(
    "weights",
    Numbers(),
    "A weight for each point, or a row of them for each step, in place of a file's.",
    section=FILES,
)

AGENTS = Option(
    "agents",
    TeamSizes(),
    "The team's size, or a range such as 1..12 to compare sizes.",
    otherwise="one a start, or else the preset's",
    assumed="{}",
    section=TEAM,
    aliases=("n_agents",),
)
HORIZON = Option(
    "horizon",
    Count(MAX_HORIZON),
    "Steps, the first included.",
    otherwise="the preset's, or to suit the files",
    assumed="{}",
    section=TEAM,
)
STARTS = Option(
    "starts",
    Places(),
    "One for all or one each: 'x,y;x,y', a .scen file, a file of points, or node or site ids.",
    otherwise="a depot in the middle",
    assumed="a start at {}",
    section=TEAM,
)
RADIUS = Option(
    "radius",
    Length(per_agent=True),
    "The range of a sensor or a facility, in the input's units or as in 5km. For each agent: '2;2;4'.",
    assumed="a range of {}",
    section=TEAM,
)
ROBOT_RADIUS = Option(
    "robot_radius",
    Length(),
    "Every move keeps this far from the map's walls and edges, and from no-fly zones.",
    section=TEAM,
    only_if=without("graph"),
)
DETECTION = Option(
    "detection",
    Chance(per_agent=True),
    "The chance of detecting what is in range.",
    assumed="a detection chance of {:g}",
    section=TEAM,
)
SLIP = Option(
    "slip",
    Chance(per_agent=True),
    "The chance that a move goes astray, or off a grid that it fails.",
    default=0.1,
    assumed="a slip chance of {:g}",
    section=TEAM,
)
WIND = Option(
    "wind", Choice("up", "down", "left", "right"), "Where a slip leads.", otherwise="anywhere", section=TEAM
)
MEMBERS = Option(
    "team",
    Members(),
    "Agents that differ, as in 'count=2 start=3,4 radius=2 detection=1 slip=0 duration=15min'. "
    "Repeat it for each kind. In a survey they differ in start, speed, acceleration, battery and swap.",
    section=TEAM,
)
CUMULATIVE = Option(
    "cumulative", Switch("per_step"), "Pay for an item once, or at every step.", default=False, section=TEAM
)

LINE_OF_SIGHT = Option(
    "line_of_sight",
    Switch("over_walls"),
    "Whether walls block a sensor.",
    default=False,
    section=TEAM,
    only_if=without("graph"),
)

RETURN_HOME = Option(
    "return_home", Switch(), "Each agent ends where it started.", section=MISSION, implies={"slip": 0.0}
)
RISK = Option(
    "risk",
    Chance(most=0.5),
    "Where moves can slip, the greatest chance that an agent may fail to get home.",
    default=USUAL_RISK,
    assumed="a chance of at most {:g} that an agent is not home",
    section=MISSION,
    only_if=with_any("return_home"),
)
SEPARATION = Option(
    "separation",
    Length(),
    "Agents stay this far apart and never share or swap places, except at a depot that they share.",
    section=MISSION,
)
RULES = RETURN_HOME, RISK, SEPARATION
"""Any task can take these: they become its model's `Rules`."""

SPEED = Option(
    "speed",
    Speed(may_be_zero=False),
    "In the input's units a second, or as in 36km/h. It gives each step its time.",
    section=MISSION,
)
DURATION = Option(
    "duration",
    Duration(may_be_zero=False),
    "With a speed, the time that the mission may take, as in 20min. It sets the horizon.",
    section=MISSION,
    excludes=("horizon",),
)

PRESET = Option(
    "preset",
    Choice("small", "medium", "large"),
    "The size of the team, of the horizon and of what is generated.",
    default="small",
    section=GENERATED,
)
SIZE = Option(
    "size",
    Count(int(MAX_STATES**0.5)),
    "The side of the generated map.",
    section=GENERATED,
    only_if=without("map", "graph"),
)
SEED = Option("seed", Seed(), "Fixes whatever is generated, and the search.", default=0, section=GENERATED)
