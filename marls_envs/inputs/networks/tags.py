"""What the tags of streets mean: which ways each runs, and how fast.

These rules serve GraphML, networkx graphs and layers of lines alike. The first two keep only the attributes
that `NetworkOptions.could_use` accepts, so a rule that reads another tag lists it there.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from marls_envs.common.errors import Label, warn
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.columns import Headers
from marls_envs.inputs.tables.directions import NO, ONEWAY, YES, open_ways
from marls_envs.inputs.tables.frames import FrameTable

Attributes = Mapping[str, Sequence[Any]]
"""A value for each edge, by the attribute's name. None is a missing one."""

SPEEDS = Headers("speedkph speedkmh speedmph", "speed", "maxspeed speedlimit", "~speed ~kph ~kmh ~mph")
ROAD_CLASSES = Headers("highway fclass")
_KM_A_MILE = 1.609344


def tag_texts(cells: Sequence[Any]) -> list[str]:
    """An attribute's values as text, which is empty where one is missing."""
    return ["" if cell is None or str(cell) in ("nan", "<NA>") else str(cell) for cell in cells]


class Tags(FrameTable):
    """The attributes of `count` edges, and the user's `settings` for their columns."""

    def __init__(self, attributes: Attributes, count: int, path: Label, settings: Mapping[str, str]) -> None:
        super().__init__(path, list(attributes), list(attributes.values()))
        self.attributes, self.count, self.settings = attributes, count, settings

    def texts(self, name: str | None) -> list[str]:
        """The values (E,) of an attribute, which are all empty without one."""
        return [""] * self.count if name is None else tag_texts(self.attributes[name])


def ways_of(tags: Tags) -> tuple[np.ndarray, str]:
    """(E, 2): whether each line runs forward, and whether backward; and for a note, what says so."""
    oneway = tags.settings.get("oneway")
    if oneway is not None and oneway.casefold() in (*YES, *NO):
        return np.tile([True, oneway.casefold() in NO], (tags.count, 1)), ""
    if not (found := [*tags.named(["oneway"]).values()] or ONEWAY.candidates(tags.header)):
        return np.ones((tags.count, 2), bool), ""
    name = tags.header[found[-1]]
    return open_ways(tags.texts(name), name, tags.path, range(1, tags.count + 1)), f" by {quoted(name)}"


def tagged_speeds(tags: Tags, name: str) -> np.ndarray:
    """The speeds (E,) in km/h that the attribute `name` gives, and 0 where it gives none."""
    texts = tags.texts(name or None)
    by_text = {text: _km_an_hour(text, "mph" in name.casefold()) for text in set(texts)}
    return np.array([by_text[text] for text in texts])


def _km_an_hour(text: str, in_miles: bool) -> float:
    """The mean of `50`, `25 mph` or a list of such; 0 for a word such as `DE:urban`."""
    found = re.findall(r"(?<![-\d.])(\d{1,4}(?:\.\d+)?)\s*(mph)?", text.casefold())
    speeds = [float(number) * (_KM_A_MILE if miles or in_miles else 1) for number, miles in found]
    return sum(speeds) / max(len(speeds), 1)


def with_mean_speeds(speeds: np.ndarray, tags: Tags, name: str) -> np.ndarray:
    """Give each edge without a speed the mean of its class of road, or else of all."""
    known = speeds > 0
    if known.all():
        return speeds
    classes = np.unique(tags.texts(ROAD_CLASSES.best(tags.header)), return_inverse=True)[1]
    totals, counts = np.bincount(classes, speeds), np.bincount(classes, known)
    means = np.where(counts > 0, totals / np.maximum(counts, 1), speeds[known].mean())
    warn(
        f"{tags.path}: {(~known).sum():,} of {len(known):,} edges have no {quoted(name)}, and take the mean "
        "speed of their class of road, or else of all roads"
    )
    return np.where(known, speeds, means[classes])
