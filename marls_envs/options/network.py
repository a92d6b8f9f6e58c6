"""The options of tasks that can run on a network."""

from __future__ import annotations

import re
from typing import Any

from marls_envs.options.data_types import Data
from marls_envs.options.option import Option, with_any
from marls_envs.options.shared import FILES, MISSION
from marls_envs.options.types import Choice, Duration, Length, Switch


class TravelTime(float):
    """A range that was given as a time, in minutes."""


class LengthOrTime(Length):
    """A length, or on a network a travel time such as `5min`."""

    def _checked(self, value: Any, name: str) -> float:
        if isinstance(value, str) and re.fullmatch(r"[\d.]+\s*(s|sec|min|h)", value.strip().casefold()):
            return TravelTime(Duration(may_be_zero=self.may_be_zero)._checked(value, name) / 60)
        number = super()._checked(value, name)
        return value if isinstance(value, TravelTime) else number


GRAPH = Option(
    "graph",
    Data(),
    "A network: GraphML, a layer of lines, an edge list or an OR-Library file.",
    section=FILES,
    excludes=("map", "cell_size", "wind", "distances"),
)
TRAVEL = Option(
    "travel",
    Choice("length", "time", "minutes", "seconds"),
    "What counts on a network. Times are shown in minutes; 'minutes' or 'seconds' is the file's unit.",
    otherwise="length, unless a range is given as a time",
    section=FILES,
    only_if=with_any("graph"),
)
NETWORK_TYPE = Option(
    "network_type",
    Choice("drive", "walk", "bike", "public", "all"),
    "Which of OpenStreetMap's ways count as streets. Times on foot or by bike are at a steady pace.",
    otherwise="drive for times from speed limits; or else public for a layer of lines, and all for a graph",
    section=FILES,
    only_if=with_any("graph"),
)
TRIPS = Option(
    "trips",
    Choice("from-sites", "to-sites", "round"),
    "Which way trips run on one-way streets: as an ambulance goes, as a pupil does, or there and back.",
    default="from-sites",
    section="Placement",
    only_if=with_any("graph"),
)
ACCESS = Option(
    "access",
    Switch(),
    "Add the straight line between each point and its street to every trip.",
    default=False,
    section="Placement",
    only_if=with_any("graph"),
)
STEP_LENGTH = Option(
    "step_length",
    LengthOrTime(may_be_zero=False),
    "How far a step goes on a network, as in 50m or 10s, so that an edge takes time by its length.",
    otherwise="an edge a step; or with a speed or a duration, a quarter of the median edge",
    assumed="steps of {}",
    section=MISSION,
    only_if=with_any("graph"),
)

FOR_COVERAGE = GRAPH, TRAVEL, NETWORK_TYPE, STEP_LENGTH
FOR_PLACEMENT = GRAPH, TRAVEL, NETWORK_TYPE, TRIPS, ACCESS
