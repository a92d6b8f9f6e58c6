"""Deciding which column plays which role."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache

from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import listed, quoted, suggestion

# These say how to read a table, and need not name a column of any one file.
SETTINGS = ("ignore", "oneway", "gaps", "unreachable", "thousands")
COORDINATES = ("x", "y", "lon", "lat")
ROLES = (*COORDINATES, "weight", "step", "id", "site", "point", "distance", "geometry", "existing", *SETTINGS)

_MAY_BE_NONE = ("weight", "step", "distance", "id", "existing")
_CHOICES = {"gaps": ("fill", "unreachable"), "thousands": ("point", "comma", "none")}

Columns = Mapping[str, str] | str | None


class Headers:
    """The usual headers of a role, in tiers of which the first that fits counts.

    A tier is a list of patterns, with spaces between. A pattern matches an entire header, punctuation and a
    unit in brackets aside, or with `~` before it any one word. A header with a word of `unless` never fits.
    """

    def __init__(self, *tiers: str, unless: str = "") -> None:
        self._tiers = [re.compile("|".join(map(_pattern, tier.split()))).search for tier in tiers]
        self._unless = set(unless.split())

    def candidates(self, header: Sequence[str], taken: Collection[int] = ()) -> list[int]:
        """The columns that fit best."""
        free = [(index, _words(name)) for index, name in enumerate(header) if index not in taken]
        texts = [(index, text) for index, (words, text) in free if words and self._unless.isdisjoint(words)]
        for fits in self._tiers:
            if found := [index for index, text in texts if fits(text)]:
                return found
        return []

    def best(self, header: Sequence[str]) -> str | None:
        """The first of the headers that fit best."""
        return next((header[index] for index in self.candidates(header)), None)

    def fits(self, name: str) -> bool:
        return bool(self.candidates([name]))


def _pattern(word: str) -> str:
    return f" (?:{word[1:]}) " if word.startswith("~") else f"^(?:{word}) "


@lru_cache(maxsize=1 << 14)
def _words(name: str) -> tuple[list[str], str]:
    """The words of a header, and the text that patterns search: the words joined, then each apart."""
    bare = re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]$", "", name[:200])
    words = re.findall(r"[^\W_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)))
    return words, f"{''.join(words)} {' '.join(words)} "


_WEIGHTS = "weight weights demand population pop"
WEIGHT, WEIGHT_IN_FULL = Headers(_WEIGHTS, "w"), Headers(_WEIGHTS)
STEP = Headers("step timestep")
_OF_PEOPLE = "pop|population|people|persons|residents|inhabitants|einwohner|habitants|poblaci[oó]n"
_WHOLE = r"(tot|total|sum|sumof|est|estimated?|count|resident|daily|weekly|annual|\d)"
HEAD_COUNT = Headers(f"~({_OF_PEOPLE}|households|totpop)\\d*")
# A whole population or demand, and not a part or a density of one.
PLAIN_WEIGHT = Headers(f"{_WHOLE}*({_OF_PEOPLE}|demand|weight){_WHOLE}* probability prob")


def parse_columns(columns: Columns) -> dict[str, str]:
    """Roles and their headers, from a mapping or from text such as `lat=Y coordinate,weight=pop`."""
    if isinstance(columns, str):
        # A comma starts a new pair only before `word=`, so a header may hold commas.
        parts = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", columns.rstrip(", "))]
        if not all(equals for _, equals, _ in parts):
            raise ValueError(
                f"{option('columns')} takes role=header pairs, such as weight=people, not {quoted(columns)}"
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
        if role in _CHOICES:
            wanted[role] = wanted[role].casefold()
            if wanted[role] not in _CHOICES[role]:
                raise ValueError(
                    f"{role} cannot be {quoted(header)}: {suggestion(wanted[role], _CHOICES[role])}"
                )
    if wanted.keys() & {"x", "y"} and wanted.keys() & {"lon", "lat"}:
        raise ValueError("name either the x and y columns or the lon and lat columns, not both kinds")
    return wanted


def choose(pairs: str) -> str:
    """For errors and warnings: the option that names these `role=header` pairs."""
    return option("columns", pairs)


def choose_in_note(pairs: str) -> str:
    """For notes: the flag that names these `role=header` pairs."""
    return flag("columns", pairs)


def is_ignored(name: str, settings: Mapping[str, str]) -> bool:
    """Whether the user left out the column with this header, as in `ignore=capacity+cost`."""
    names = settings.get("ignore")
    return names is not None and any(same_header(name, other) for other in (names, *names.split("+")))


def is_declined(role: str, wanted: Mapping[str, str]) -> bool:
    """Whether the user said that no column plays this role, as in `weight=none`."""
    return role in _MAY_BE_NONE and wanted.get(role, "").casefold() == "none"


def quoted_list(names: Iterable[str], most: int = 8) -> str:
    """For a message: the first few names, each in quotes."""
    return listed([quoted(name) for name in names], most)


def same_header(first: str, second: str) -> bool:
    return _folded(first) == _folded(second)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
