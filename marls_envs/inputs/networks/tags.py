"""What the tags of streets mean: who may use each, which ways it runs, and where a point may join it.

- `all`, the default for a graph, leaves out what is no street, and roads that are planned or abandoned.
- `public`, the default for a layer, also leaves out private and closed ways.
- `drive`, the default if times come from speed limits, also leaves out footways, steps, paths, cycleways,
  tracks, busways and parking aisles.
- `walk` is `public` without motorways, busways and cycleways, and every street runs both ways.
- `bike` is `public` without motorways, busways, footways and steps.

The most specific tag of access decides, so `access=no` with `foot=yes` is walked. Roundabouts and motorways
are one-way unless `oneway` says otherwise. A layer's lines without a class are left out, and `--columns
ignore=highway` keeps them all.
"""

# The rules are OpenStreetMap's, and the kinds of network those of OSMnx (Boeing 2017). They serve GraphML,
# networkx graphs and layers of lines alike. The first two keep only the attributes that
# `NetworkOptions.could_use` accepts, so a rule that reads another tag lists it in `TAGS`.

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.tables.columns import Headers, choose, quoted_list
from marls_envs.inputs.tables.directions import NO, ONEWAY, YES, is_mark, open_ways, warn_of_directions
from marls_envs.inputs.tables.frames import FrameTable

Attributes = Mapping[str, Sequence[Any]]
"""A value for each edge, by the attribute's name. None is a missing one."""

TAGS = Headers(
    "highway fclass waterway railway barrier area service access vehicle motorvehi(cle)? motorcar motorroad "
    "foot bicycle junction onewaybicycle cycleway tunnel bridge osmid (other)?tags"
)

_NOT_DRIVEN = "bridleway corridor cycleway elevator escalator footway path pedestrian steps track track_grade"
_MOTORWAYS, _BUSWAYS = "motorway motorway_link", "busway bus_guideway"
_OUT_OF_USE = "abandoned construction disused no planned platform proposed raceway razed rest_area services"
_NO_STREETS = "canal ditch drain fence light_rail rail railroad railway river stream subway tram"
_CLASSES = f"primary secondary tertiary trunk residential unclassified living_street service {_MOTORWAYS}"
_CLOSED, _PERMITTED = "no private agricultural forestry", "yes designated permissive"
_KINDS = Headers("~type ~class ~kind ~status ~category waterway railway barrier")


class _Rule(NamedTuple):
    """The classes and kinds of service road that are left out, and the tags of access, the widest first."""

    classes: str
    services: str
    access: str


_RULES = {
    "drive": _Rule(
        f"{_NOT_DRIVEN} {_BUSWAYS}",
        "private emergency_access parking parking_aisle",
        "access vehicle motor_vehi motor_vehicle motorcar",  # a Shapefile cuts names at ten letters
    ),
    "walk": _Rule(f"cycleway {_MOTORWAYS} {_BUSWAYS}", "private", "access foot"),
    "bike": _Rule(
        f"corridor elevator escalator footway steps {_MOTORWAYS} {_BUSWAYS}",
        "private",
        "access vehicle bicycle",
    ),
    "public": _Rule("", "private", "access"),
    "all": _Rule("", "", ""),
}


def tag_texts(cells: Sequence[Any]) -> list[str]:
    """An attribute's values as text, which is empty where one is missing."""
    return ["" if cell is None or str(cell) in ("nan", "<NA>") else str(cell) for cell in cells]


class Tags(FrameTable):
    """The attributes of E edges, which messages know by their `rows` (E,), and the user's `settings`."""

    path: Label

    def __init__(
        self, attributes: Attributes, rows: np.ndarray, path: Label, settings: Mapping[str, str]
    ) -> None:
        super().__init__(path, list(attributes), list(attributes.values()))
        self.attributes, self.rows, self.count, self.settings = attributes, rows, len(rows), settings
        self._names = {name.casefold().replace(":", "_"): name for name in attributes}
        if "fclass" in self._names:  # Geofabrik's name
            self._names.setdefault("highway", self._names["fclass"])
        self._values: dict[str, tuple[list[str], np.ndarray]] = {}

    def values(self, key: str) -> tuple[list[str], np.ndarray]:
        """The different values of a tag or an attribute, and which (E,) each edge has. None is empty."""
        name = key if key in self.attributes else self._names.get(key)
        if name is None:
            return [""], np.zeros(self.count, int)
        if name not in self._values:
            index: dict[str, int] = {}
            codes = [index.setdefault(text.strip(), len(index)) for text in tag_texts(self.attributes[name])]
            self._values[name] = list(index), np.array(codes, int)
        return self._values[name]

    def texts(self, key: str) -> np.ndarray:
        texts, codes = self.values(key)
        return np.array(texts, object)[codes]

    def has(self, key: str, words: str) -> np.ndarray:
        """(E,): whether a tag has one of these values. An edge that OSMnx merged has a list of them."""
        wanted, (texts, codes) = set(words.split()), self.values(key)
        found = [not wanted.isdisjoint(re.findall("[a-z_]+", text.casefold())) for text in texts]
        return np.array(found)[codes]

    def only(self, kept: np.ndarray) -> Tags:
        if kept.all():
            return self
        columns = {name: np.fromiter(cells, object)[kept] for name, cells in self.attributes.items()}
        return Tags(columns, self.rows[kept], self.path, self.settings)


def streets_among(tags: Tags, network_type: str, is_graph: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """(E,): the edges that belong to this type of network; and notes on the others.

    In a graph, an edge without any class is one that the user added, and stays.
    """
    if not tags.has("highway", f"{_CLASSES} {_NOT_DRIVEN}").any():
        _warn_of_other_lines(tags)
        return np.ones(tags.count, bool), ()
    rule, classes, causes = _RULES[network_type], tags.texts("highway"), np.full(tags.count, "", object)
    for key in rule.access.split():
        causes[tags.texts(key) != ""] = ""
        causes[tags.has(key, _CLOSED)] = f"closed by {quoted(key)}"
    if network_type == "public":
        for key in "foot", "bicycle", "motor_vehicle":
            causes[tags.has(key, _PERMITTED)] = ""
    unfit = tags.has("highway", rule.classes)
    if network_type in ("walk", "bike"):
        unfit = (unfit | tags.has("motorroad", "yes")) & ~tags.has(rule.access.split()[-1], _PERMITTED)
    for key, which in (
        ("service", tags.has("service", rule.services)),
        ("area", tags.has("area", "yes")),
        ("highway", unfit | tags.has("highway", f"{_OUT_OF_USE} {_NO_STREETS}")),
    ):
        causes[which] = f"with {key}=" + tags.texts(key)[which]
    if not is_graph:
        causes[classes == ""] = "without a 'highway'"
    for key in "barrier", "railway", "waterway":
        which = (classes == "") & (tags.texts(key) != "")
        causes[which] = f"with {key}=" + tags.texts(key)[which]

    kept, chosen, notes = causes == "", flag("network_type", network_type), []
    why = listed([f"{count:,} {cause}" for cause, count in Counter(causes[~kept]).most_common()], 8)
    if not kept.any():
        cause = f"it has no street for {option('network_type', network_type)}, but only {why}"
        raise InputError.at(tags.path, None, cause)
    if why:
        notes.append(f"left out {counted(int((~kept).sum()), tags.path.unit)} under {chosen}: {why}")
    if not rule.classes and (paths := int((kept & is_path_only(tags)).sum())):
        advice = f"choose with {flag('network_type', 'drive')}, walk or bike"
        notes.append(f"trips may use paths and steps, {paths:,} in all, which cars cannot: {advice}")
    return kept, tuple(f"{tags.path}: {note}" for note in notes)


def is_path_only(tags: Tags) -> np.ndarray:
    """(E,): the footways, steps and so on, whose class is not for cars."""
    return tags.has("highway", _NOT_DRIVEN)


def _warn_of_other_lines(tags: Tags) -> None:
    """Without OpenStreetMap's classes every line counts, even if a column says that some are no streets."""
    for name in filter(_KINDS.fits, tags.header):
        odd = tags.has(name, f"{_NO_STREETS} abandoned closed construction planned proposed")
        if 0 < odd.sum() < tags.count:
            warn(
                f"{tags.path}: every line counts as a street, though {quoted(name)} calls one "
                f"{quoted(tags.texts(name)[odd][0])}. Delete what is no street, or confirm with "
                f"{choose(f'ignore={name}')}"
            )


def ways_of(tags: Tags, network_type: str) -> tuple[np.ndarray, str]:
    """(E, 2): whether each line runs forward, and whether backward; and for a note, what says so."""
    oneway = tags.settings.get("oneway", "no" if network_type == "walk" else "").casefold()
    if oneway in (*YES, *NO):
        return np.tile([True, oneway in NO], (tags.count, 1)), ""
    found = [*tags.named(["oneway"]).values()] or ONEWAY.candidates(tags.header)
    name = tags.header[found[-1]] if found else "oneway"
    if not found:
        warn_of_directions(
            tags.path, tags.header, lambda at: tag_texts(tags.attributes[tags.header[at]][:5000])
        )
    marks, (texts, codes) = tags.texts(name), tags.values(name)
    unsure = tags.has(name, "reversible alternating")
    if name == "oneway" and tags.has("highway", _CLASSES).any():  # any large extract has a few slips
        unsure |= ~np.array(list(map(is_mark, texts)))[codes]
        marks[unsure] = "no"
    ways = open_ways(marks.tolist(), name, tags.path, tags.rows.tolist())
    implied = (marks == "") & (tags.has("junction", "roundabout circular") | tags.has("highway", "motorway"))
    ways[implied] = True, False
    if network_type == "bike":
        ways[tags.has("oneway_bicycle", "yes")] = True, False
        ways[tags.has("oneway_bicycle", "no") | tags.has("cycleway", "opposite opposite_lane")] = True
    words = f" by {quoted(name)}" if found else ""
    if implied.any():
        words += f"{' or' if found else ''} as roundabouts or motorways"
    if unsure.any():
        values = quoted_list(sorted(set(tags.texts(name)[unsure])), 3)
        warn(f"{tags.path}: {name} = {values} is read as two-way, on {counted(int(unsure.sum()), 'line')}")
    return ways, words


def can_be_joined(tags: Tags) -> np.ndarray:
    """(E,): whether a home could open onto each edge, as it cannot onto a tunnel, a bridge or a motorway."""
    # Where OSMnx merged several ways, most of an edge that is marked as a bridge is on the ground.
    is_merged = np.array([text.startswith("[") for text in tags.values("osmid")[0]])[tags.values("osmid")[1]]
    bridge = tags.has("bridge", "yes t true viaduct movable trestle cantilever covered") & ~is_merged
    fenced = tags.has("highway", _MOTORWAYS) | tags.has("motorroad", "yes")
    return np.asarray(~(bridge | fenced | tags.has("tunnel", "yes t true avalanche_protector")))
