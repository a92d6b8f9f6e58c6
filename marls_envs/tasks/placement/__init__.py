"""Facilities that serve demand."""

from __future__ import annotations

from marls_envs.common.limits import MAX_ITEMS, MAX_STATES
from marls_envs.common.spelling import option
from marls_envs.model.wording import Wording
from marls_envs.options import network as network_options
from marls_envs.options import shared
from marls_envs.options.data_types import Data, Places
from marls_envs.options.network import LengthOrTime
from marls_envs.options.option import Condition, Given, Option, with_any, without
from marls_envs.options.types import Amounts, Choice, Count, Names, Number, Switch, TeamSizes
from marls_envs.tasks.task import Task

OWN_DATA = "demand", "distances", "graph"
_SECTION = "Placement"
_OBJECTIVE = Option(
    "objective",
    Choice("median", "cover", "center"),
    "Least weighted distance, most weight within the radius, or least longest trip.",
    default="median",
    assumed="the {} objective",
    section=_SECTION,
)


def _under(objective: str) -> Condition:
    def condition(given: Given) -> str | None:
        chosen = given.get("objective", _OBJECTIVE.default)
        why = f"on the {chosen} objective: add {option('objective', objective)}"
        return None if chosen == objective else why

    return condition


TASK = Task(
    "placement",
    "choose sites for facilities that serve demand",
    build="marls_envs.tasks.placement.problem:build",
    wording=Wording(state="site", place="site", item="demand point", covered="covered", numbered=True),
    id="FacilityPlacement-v0",
    doc="""
    | | one shot (`horizon=1`) | relocation (`horizon` above 1) |
    |---|---|---|
    | observation | `MultiDiscrete([1, 2])` | `MultiDiscrete([sites, H + 1])`: own site, step |
    | action | `Discrete(sites)`: where to open | `Discrete(1 + neighbours)`: stay, or n-th nearest site |
    | reward | `median`: the mean of `1 - distance / far`; `cover`: the share within `radius` | the same |

    In Python, `demand` and `sites` may also be positions (N, 2), and `distances` an array (sites, points)
    that is infinite where there is no route. Under this id, numbers in `starts` and `existing` are indices.
    """,
    presets={
        "small": {"n_sites": 100, "agents": 4, "horizon": 20, "n_points": 60},
        "medium": {"n_sites": 400, "agents": 8, "horizon": 40, "n_points": 300},
        "large": {"n_sites": 1024, "agents": 16, "horizon": 64, "n_points": 1000},
    },
    on_grid=lambda given: False,
    options=[
        Option(
            "demand",
            Data(),
            "What to serve: a table, a GIS file or a raster. With distances or an edge list, weights by id.",
            section=shared.FILES,
        ),
        Option(
            "sites",
            Data(),
            "Candidate sites. Beside distances or an edge list, their ids.",
            otherwise="the demand points",
            section=shared.FILES,
        ),
        Option(
            "distances",
            Data(),
            "From sites to demand points, as a long table or a matrix.",
            otherwise="straight lines, or geodesics",
            section=shared.FILES,
        ),
        *network_options.FOR_PLACEMENT,
        shared.COLUMNS,
        shared.FRAME,
        shared.CRS.but(only_if=with_any("demand", "sites", "graph")),
        shared.CELL_SIZE.but(
            help="The side of the blocks that a raster of demand is merged into.",
            otherwise="a pixel, or the least that leaves 25,000 blocks",
            only_if=with_any("demand"),
        ),
        shared.WEIGHTS,
        Option("site_ids", Names(), "A name for each site.", section=shared.FILES),
        Option("demand_ids", Names(), "A name for each demand point.", section=shared.FILES),
        shared.AGENTS.but(kind=TeamSizes(least=0), otherwise="one a start, or an OR-Library file's p"),
        _OBJECTIVE,
        shared.HORIZON.but(otherwise="1 with your own data, unless the weights change by step"),
        shared.STARTS.but(otherwise="the best single site"),
        shared.RADIUS.but(kind=LengthOrTime(), assumed=""),
        shared.SLIP.but(default=None, otherwise="0 between your own sites", assumed=""),
        shared.MEMBERS,
        Option(
            "far",
            LengthOrTime(may_be_zero=False),
            "The distance at which service is worth nothing.",
            otherwise="the longest distance, or 30 in a generated town",
            section=_SECTION,
            only_if=_under("median"),
        ),
        Option(
            "existing",
            Places(),
            "Facilities that are already open: site ids with commas between, or a file of points. "
            "A column of the sites can mark them too, in the role existing.",
            default=(),
            otherwise="none",
            section=_SECTION,
        ),
        Option("close", Count(MAX_STATES), "How many of the existing facilities to shut.", section=_SECTION),
        Option(
            "capacity",
            Amounts(),
            "The most load that a site can serve: one number, or a column of the sites.",
            otherwise="no limit",
            section=_SECTION,
        ),
        Option(
            "load",
            Amounts(),
            "What a point takes of a capacity: a column of the demand.",
            otherwise="its weight",
            section=_SECTION,
            only_if=with_any("capacity"),
        ),
        Option(
            "split",
            Switch(),
            "A point may be shared among sites.",
            section=_SECTION,
            only_if=with_any("capacity"),
        ),
        Option(
            "opening_cost",
            Amounts(),
            "The price of a new site: one number, or a column of the sites. Without a budget it is added "
            "to the weighted distance. Any number of sites may open, unless the agents are given.",
            section=_SECTION,
        ),
        Option(
            "budget",
            Number(),
            "The most that the new sites may cost.",
            section=_SECTION,
            only_if=with_any("opening_cost"),
        ),
        Option(
            "backup",
            Count(100),
            "How many open sites each point needs in range.",
            default=1,
            section=_SECTION,
        ),
        Option(
            "neighbours",
            Count(MAX_STATES),
            "With a horizon above 1, how many nearby sites a facility can move to.",
            otherwise="all of up to 64 sites, or else 16",
            section=_SECTION,
        ),
        *shared.RULES,
        shared.PRESET,
        Option(
            "n_sites",
            Count(MAX_STATES),
            "How many sites the generated town has. It is a square of side 100.",
            section=shared.GENERATED,
            only_if=without(*OWN_DATA),
        ),
        Option(
            "n_points",
            Count(MAX_ITEMS),
            "How many demand points it has.",
            section=shared.GENERATED,
            only_if=without(*OWN_DATA),
        ),
        shared.SEED,
    ],
)
