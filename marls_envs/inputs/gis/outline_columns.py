"""The columns of a layer of areas or zones: the radius, and those that say what the model leaves out."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from marls_envs.common.errors import InputError
from marls_envs.inputs.gis.features import Layer
from marls_envs.inputs.tables.columns import Headers

_LONG = {"km": "km|kilomet(?:er|re)s?", "nmi": "nmi?|nautical[ _]?miles?", "mi": "mi|miles?"}
_UNITS = _LONG | {"m": "m|met(?:er|re)s?", "ft": "ft|foot|feet"}
_UNIT = "|".join(_UNITS.values())
_RADIUS = re.compile(
    rf"(?:radius|buffer|clearance)(?:[ _(\[]*(?:in_?)?({_UNIT})|[ _(\[]+([a-z]+))?[)\]]?", re.I
)
_OWN_UNIT, _ANY_UNIT = Headers("(radius|buffer|clearance)(units?|uom)"), Headers("units? uom")
_KINDS = "~name ~type ~kind ~role ~class ~category ~restriction ~layer"
_POSITIVE = r"^(FL ?)?[0.,]*[1-9]"


class Sign(NamedTuple):
    """Cells that match a `pattern` under `headers`. remark: on such a feature, with {} for the header."""

    headers: str
    pattern: str
    remark: str = ""

    def find(self, layer: Layer) -> dict[int, str]:
        """The features, from 1, that have such a cell, and its header."""
        fits, search = Headers(self.headers).fits, re.compile(self.pattern, re.I).search
        unread = layer.columns.keys() - radius_headers(layer)
        columns = ((key, texts_of(layer.columns[key])) for key in sorted(filter(fits, unread)))
        return {number: key for key, cells in columns for number, cell in enumerate(cells, 1) if search(cell)}


UNRESTRICTED = Sign("restriction type", "^NO_RESTRICTION$")
NOT_GROUND = Sign(_KINDS, r"no.?(fly|go\b)|\bnfz|exclusion|keep.?out|obstacle|prohibited")
_UNUSED = "has {}, which is not used. If the zone reaches that far around its shape, call that radius"
SIZE = Sign("~radius ~diameter ~width ~range ~distance ~dist r ~rayon ~radio ~raggio", _POSITIVE, _UNUSED)
UNIT = Sign("units? uom", "^(?!m$|met).", "has {}, which is its radius's unit only if longer than a metre")
ZONE_DOUBTS = (
    Sign("~setback ~standoff ~margin ~buffer ~clearance", _POSITIVE, _UNUSED),
    Sign(r"lower lower(limit|val|alt|meters)\w*", _POSITIVE, "has {} above 0, but is closed at every height"),
    Sign("(limited)?applicability", r"(Time|Event)': '\w", "has times in {}, but is always closed"),
    Sign("circleunit", "^f", "has its limits in feet, but its radius is read in metres, which is larger"),
    Sign(_KINDS, r"\binclusion|keep.?in\b", "is a fence to stay within, by its {}, but agents keep out"),
    Sign("inclusion keepin", "^(true|yes|1)$", "is a fence to stay within, by its {}, but agents keep out"),
)


def radius_headers(layer: Layer) -> list[str]:
    return [key for key in layer.columns if _RADIUS.fullmatch(key.strip()) and not _OWN_UNIT.fits(key)]


def read_radii(layer: Layer) -> list[str]:
    """Each feature's radius as text, with any unit from its cell, its header or a column of units."""
    radii, own = [""] * len(layer.geometries), _OWN_UNIT.best(list(layer.columns))
    units = texts_of(layer.columns.get(own or _ANY_UNIT.best(list(layer.columns)) or "", radii))
    if not own:  # it may be the unit of a height, so it counts only where it makes the shape larger
        units = [unit if re.fullmatch("|".join(_LONG.values()), unit, re.I) else "" for unit in units]
    for header in radius_headers(layer):
        stated = _RADIUS.sub(r"\1\2", header.strip())
        for row, cell in enumerate(texts_of(layer.columns[header])):
            text = cell and _plain_length(cell if cell[-1].isalpha() else f"{cell} {stated or units[row]}")
            if text and radii[row] not in ("", text):
                raise InputError.at(
                    layer.label, row + 1, f"it has more than one radius: {radii[row]}, {text}"
                )
            radii[row] = text or radii[row]
    return radii


def texts_of(cells: Any) -> list[str]:
    return ["" if (text := str(cell).strip()) in ("None", "nan", "<NA>") else text for cell in cells]


def _plain_length(text: str) -> str:
    """With a decimal point, and the symbol of its unit. A comma before three digits marks thousands."""
    text = text.replace(",", "" if re.match(r"[1-9]\d{0,2},\d{3}(?!\d)", text) else ".")
    for symbol, names in _UNITS.items():
        text = re.sub(rf"(?i)(?<=\d) ?(?:{names})$", f" {symbol}", text)
    return text.strip()
