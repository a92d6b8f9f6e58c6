"""The speeds on streets, from numbers and from the names that OpenStreetMap gives to legal limits."""

from __future__ import annotations

import re

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.wording import quoted
from marls_envs.inputs.networks.tags import Tags
from marls_envs.inputs.tables.columns import Headers, quoted_list

LIMITS = Headers("maxspeed speedlimit", "maxspeed(for|back)ward maxspeedtype (source|zone)maxspeed")
SPEEDS = Headers("speedkph speedkmh speedmph", "speed", "maxspeed speedlimit", "~speed ~kph ~kmh ~mph")
PACES = {"walk": 5.0, "bike": 15.0}
"""In km/h, as all speeds here."""

_KM_IN = {"mph": 1.609344, "knots": 1.852}
_IN_MILES = "gb", "uk", "us"
# By kind of road: the limit in each list of countries. Where it is empty, in all the others.
_NAMED = {
    "walk": {5: ""},
    "none": {130: ""},
    "living_street": {20: "", 5: "de at", 15: "nl", 10: "rs"},
    "bicycle_road": {30: ""},
    "cyclestreet": {30: ""},
    "urban": {50: "", 60: "ru by kz", 40: "ar", 30: "be-bru ph"},
    "rural": {90: "", 100: "de at za", 80: "ch dk fi fr nl no rs", 70: "se be-vlg be-bru", 110: "ar"},
    "trunk": {110: "", 100: "at ch fi nl pt ro rs", 120: "be bg", 90: "es sk"},
    "motorway": {130: "", 120: "be ch es fi pt za", 140: "bg pl", 110: "ru by se no", 70: "gb uk"},
    "nsl_restricted": {30: "gb uk"},
    "nsl_single": {60: "gb uk"},
    "nsl_dual": {70: "gb uk"},
}


def tagged_speeds(tags: Tags, name: str) -> np.ndarray:
    """The speeds (E, 2) forward and backward that the attribute `name` gives, and 0 where it gives none."""

    def read(key: str) -> np.ndarray:
        texts, codes = tags.values(key)
        return np.array([_km_an_hour(text, "mph" if "mph" in key.casefold() else "") for text in texts])[
            codes
        ]

    speeds = read(name)
    for key in "maxspeed_type", "zone_maxspeed", "source_maxspeed":
        is_named = np.array([bool(re.fullmatch(r"[A-Z-]{2,6}:[\w:]+", text)) for text in tags.values(key)[0]])
        speeds = np.where((speeds == 0) & is_named[tags.values(key)[1]], read(key), speeds)
    each_way = np.column_stack([read("maxspeed_forward"), read("maxspeed_backward")])
    return np.where((each_way > 0) & LIMITS.fits(name), each_way, speeds[:, None])


def _km_an_hour(text: str, unit: str) -> float:
    """The mean of `50`, `25 mph`, `DE:urban` or a list of such; 0 if it holds none."""
    speeds = []
    for part in re.split(r"[;|]|, ", text.casefold()):
        country, _, kind = part.strip("[]'\" ").partition(":")
        if number := re.search(r"(?<![-\d.])(\d{1,4}(?:[.,]\d+)?)\s*(mph|knots)?", part):
            speed = float(number[1].replace(",", "."))
        else:
            limits = _NAMED.get(kind or country, {})
            fitting = [limit for limit, lands in limits.items() if not lands or country in lands.split()]
            speed = fitting[-1] if fitting else 0
            if country in _IN_MILES and country not in limits.get(int(speed), ""):
                continue
        own_unit = (number and number[2]) or ("mph" if country in _IN_MILES else unit)
        speeds += [speed * _KM_IN.get(own_unit, 1)] if speed else []
    return sum(speeds) / max(len(speeds), 1)


def with_mean_speeds(speeds: np.ndarray, tags: Tags, name: str) -> np.ndarray:
    """Give each edge without a speed (E, 2) the mean of its class of road, or else of all."""
    speeds = np.where(speeds > 0, speeds, speeds[:, ::-1])
    known = speeds[:, 0] > 0
    if known.all():
        return speeds
    classes = tags.values("highway")[1]
    totals, counts = np.bincount(classes, speeds.mean(axis=1)), np.bincount(classes, known)
    means = np.where(counts > 0, totals / np.maximum(counts, 1), speeds[known].mean())
    words = sorted(set(tags.texts(name)[~known]) - {"", "0", "0.0"})
    aside = f" that is a speed (some say {quoted_list(words, 4)})" if words else ""
    warn(
        f"{tags.path}: {(~known).sum():,} of {len(known):,} edges have no {quoted(name)}{aside}, and take "
        "the mean speed of their class of road, or else of all roads"
    )
    return np.where(known[:, None], speeds, means[classes, None])
