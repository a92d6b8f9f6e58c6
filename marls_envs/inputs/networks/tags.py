"""What the tags of streets mean: which ways each runs, and how fast.

These rules serve GraphML, networkx graphs and layers of lines alike. The first two keep only the attributes
that `NetworkOptions.could_use` accepts, so a rule that reads another tag lists it there.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.columns import Headers, blaming, named_columns
from marls_envs.inputs.tables.directions import NO, ONEWAY, YES, open_ways

Attributes = Mapping[str, Sequence[Any]]
"""A value for each edge, by the attribute's name. None is a missing one."""

SPEEDS = Headers("speedkph speedkmh speedmph", "speed", "maxspeed speedlimit", "~speed ~kph ~kmh ~mph")
ROAD_CLASSES = Headers("highway fclass")
_KM_A_MILE = 1.609344


def tag_texts(cells: Sequence[Any]) -> list[str]:
    """An attribute's values as text, which is empty where one is missing."""
    return ["" if cell is None or str(cell) in ("nan", "<NA>") else str(cell) for cell in cells]


def ways_of(attributes: Attributes, count: int, oneway: str | None, path: PathLike) -> tuple[np.ndarray, str]:
    """(E, 2): whether each line runs forward, and whether backward; and for a note, what says so.

    `oneway` is the user's setting: yes, no or a header.
    """
    header = list(attributes)
    if oneway is None:
        found = ONEWAY.candidates(header)
    elif oneway.casefold() in (*YES, *NO):
        return np.tile([True, oneway.casefold() in NO], (count, 1)), ""
    else:
        with blaming(path):
            found = [named_columns(header, {"oneway": oneway})["oneway"]]
    if not found:
        return np.ones((count, 2), bool), ""
    name = header[found[-1]]
    return open_ways(tag_texts(attributes[name]), name, path, range(1, count + 1)), f" by {quoted(name)}"


def tagged_speeds(attributes: Attributes, name: str) -> np.ndarray:
    """The speeds (E,) in km/h that the attribute `name` gives, and 0 where it gives none."""
    texts = tag_texts(attributes.get(name, ()))
    by_text = {text: _km_an_hour(text, "mph" in name.casefold()) for text in set(texts)}
    return np.array([by_text[text] for text in texts])


def _km_an_hour(text: str, in_miles: bool) -> float:
    """The mean of `50`, `25 mph` or a list of such; 0 for a word such as `DE:urban`."""
    found = re.findall(r"(?<![-\d.])(\d{1,4}(?:\.\d+)?)\s*(mph)?", text.casefold())
    speeds = [float(number) * (_KM_A_MILE if miles or in_miles else 1) for number, miles in found]
    return sum(speeds) / max(len(speeds), 1)


def with_mean_speeds(speeds: np.ndarray, attributes: Attributes, name: str, path: PathLike) -> np.ndarray:
    """Give each edge without a speed the mean of its class of road, or else of all."""
    known = speeds > 0
    if known.all():
        return speeds
    column = ROAD_CLASSES.best(list(attributes))
    names = tag_texts(attributes[column]) if column else [""] * len(speeds)
    classes = np.unique(names, return_inverse=True)[1]
    totals, counts = np.bincount(classes, speeds), np.bincount(classes, known)
    means = np.where(counts > 0, totals / np.maximum(counts, 1), speeds[known].mean())
    warn(
        f"{path}: {(~known).sum():,} of {len(known):,} edges have no {quoted(name)}, and take the mean "
        "speed of their class of road, or else of all roads"
    )
    return np.where(known, speeds, means[classes])
