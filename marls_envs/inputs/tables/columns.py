"""Deciding which column plays which role."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from marls_envs.common.wording import listed, quoted, suggestion

ROLES = ("x", "y", "lon", "lat", "weight", "step", "id", "site", "point", "distance")

Columns = Mapping[str, str] | str | None


@dataclass(frozen=True)
class Names:
    """The usual headers of a role, as space-separated words.

    `whole` is the entire header, punctuation and a unit in brackets aside. Failing that, `part` is any
    one word of the header, and failing that, `fallback` is an entire header again.
    """

    whole: str
    part: str = ""
    fallback: str = ""

    def candidates(self, header: Sequence[str], taken: Collection[int] = ()) -> list[int]:
        """The columns that fit best."""
        words = {index: _words(name) for index, name in enumerate(header) if index not in taken}
        return (
            [index for index, found in words.items() if "".join(found) in self.whole.split()]
            or [index for index, found in words.items() if set(found) & set(self.part.split())]
            or [index for index, found in words.items() if "".join(found) in self.fallback.split()]
        )


WEIGHT = Names("weight weights demand population pop", fallback="w")


def parse_columns(columns: Columns) -> dict[str, str]:
    """Roles and their headers, from a mapping or from text such as `lat=Y coordinate,weight=pop`."""
    if isinstance(columns, str):
        # A comma starts a new pair only before `word=`, so a header may hold commas.
        parts = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", columns.rstrip(", "))]
        if not all(equals for _, equals, _ in parts):
            raise ValueError(
                f"--columns takes role=header pairs, such as weight=people, not {quoted(columns)}"
            )
        pairs = [(role, header) for role, _, header in parts]
    else:
        pairs = list((columns or {}).items())
    wanted: dict[str, str] = {}
    for name, header in pairs:
        role = str(name).strip().casefold()
        if role not in ROLES:
            raise ValueError(f"{quoted(name)} is not a column role: {suggestion(role, ROLES)}")
        if role in wanted:
            raise ValueError(f"the column role {role} is given twice")
        wanted[role] = str(header).strip()
        if not wanted[role]:
            raise ValueError(f"the column role {role} is given no header")
    if wanted.keys() & {"x", "y"} and wanted.keys() & {"lon", "lat"}:
        raise ValueError("name either the x and y columns or the lon and lat columns, not both kinds")
    return wanted


def named_columns(
    header: Sequence[str], wanted: Mapping[str, str], optional: Collection[str] = ()
) -> dict[str, int]:
    """The columns that the user named, by header or by number from 1. Only `optional` ones may be absent."""
    found: dict[str, int] = {}
    for role, name in wanted.items():
        matches = [index for index, cell in enumerate(header) if cell == name]
        matches = matches or [index for index, cell in enumerate(header) if same_header(cell, name)]
        if not matches and re.fullmatch(r"[1-9]\d{0,5}", name) and int(name) <= len(header):
            matches = [int(name) - 1]
        if len(matches) > 1:
            raise ValueError(
                f"columns {listed([index + 1 for index in matches])} are all called {quoted(name)}: "
                f"choose by number, as in --columns {role}={matches[0] + 1}"
            )
        if matches:
            found[role] = matches[0]
        elif role not in optional:
            raise ValueError(f"there is no column {quoted(name)} for {role}: {suggestion(name, header)}")
    return found


def find_columns(
    header: Sequence[str], found: Mapping[str, int], usual: Mapping[str, Names]
) -> dict[str, int]:
    """`found`, and each other role that has one column with a usual header. Two are an error."""
    roles = dict(found)
    for role, names in usual.items():
        matches = [] if role in roles else names.candidates(header, roles.values())
        if len(matches) > 1:
            raise ValueError(
                f"{' and '.join(quoted(header[index]) for index in matches[:6])} could each be the {role}: "
                f"choose one with --columns {role}=HEADER"
            )
        if matches:
            roles[role] = matches[0]
    return roles


def describe(header: Sequence[str], roles: Mapping[str, int]) -> str:
    """For a note: `lon = 'long', lat = 'lat'`."""
    return ", ".join(f"{role} = {quoted(header[roles[role]])}" for role in ROLES if role in roles)


def same_header(first: str, second: str) -> bool:
    return _folded(first) == _folded(second)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _words(name: str) -> list[str]:
    bare = re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]$", "", name[:200])
    return re.findall(r"[^\W_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)))
