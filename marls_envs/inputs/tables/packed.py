"""Fields that are packed into one cell: OpenStreetMap's tags, or a table in a placemark's description."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping
from typing import Any

from marls_envs.inputs.tables.columns import Headers

PACKED = Headers("(other)?tags desc descriptio description popupinfo")

_TAG = re.compile(r"""(["'])([^"']{1,80})\1\s*(?:=>|:)\s*(?:\1((?:\\.|(?!\1)[^\\])*)\1|([-\d.]+))""")
_CELL = r"<t[dh]\b[^<>]*>((?:[^<]|</?(?:b|i|font|span|strong)\b[^<>]*>){0,200})</t[dh]>\s*"
_TABLE_ROW = re.compile(rf"<tr\b[^<>]*>\s*{_CELL}{_CELL}</tr>", re.IGNORECASE)
_LINE = re.compile(r"^ *(\w[\w ]{0,40})[:=] *(.+)$", re.MULTILINE)


def packed_fields(cell: Any) -> Mapping[str, Any]:
    """The fields in a mapping, in hstore or JSON, in the rows of an HTML table, or in `name: value` lines."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, Mapping) else {}
    if cell.startswith(('"', "{")):
        return {name: text or number for _, name, text, number in _TAG.findall(cell)}
    pairs = _TABLE_ROW.findall(cell) or _LINE.findall(_plain(re.sub(r"(?i)<(br|/p|/li)\b", "\n<", cell)))
    return {_plain(name): _plain(value) for name, value in pairs}


def _plain(text: str) -> str:
    return html.unescape(re.sub("<[^<>]*>", "", text)).strip()
