"""YAML as plain data that remembers its lines.

Scalars stay text until a caller asks for a type, so `007` and `no` survive as ids and `1e3` is a number.
Tags are never constructed.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted, suggestion
from marls_envs.inputs.text import read_text

MAX_YAML_BYTES = 2_000_000
MAX_YAML_DEPTH = 20
MAX_YAML_VALUES = 200_000

TRUTH = {"true": True, "yes": True, "on": True, "1": True}
TRUTH |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Entry:
    """One value of a YAML file: text, None, a list of entries or a dict of them."""

    value: Any
    name: str
    path: PathLike
    line: int

    def error(self, cause: str) -> InputError:
        return InputError.at(self.path, self.line, cause)

    def _expected(self, kind: str) -> InputError:
        shapes = {list: "a list", dict: "a set of keys", type(None): "empty"}
        found = shapes.get(type(self.value)) or quoted(self.value)
        return self.error(f"{self.name} must be {kind}, but is {found}")

    def plain(self) -> Any:
        """Text, None, and lists and dicts of those."""
        if isinstance(self.value, dict):
            return {key: entry.plain() for key, entry in self.value.items()}
        return [entry.plain() for entry in self.value] if isinstance(self.value, list) else self.value

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self._expected("text")
        return self.value.strip()

    def number(self) -> float:
        try:
            number = float(self.value)
        except (TypeError, ValueError):
            raise self._expected("a number") from None
        if not math.isfinite(number):
            raise self._expected("a finite number")
        return number

    def whole(self) -> int:
        if isinstance(self.value, str) and re.fullmatch(r"\d{1,30}", self.value):
            return int(self.value)
        if not self.number().is_integer():
            raise self._expected("a whole number")
        return int(self.number())

    def truth(self) -> bool:
        if not isinstance(self.value, str) or self.value.casefold() not in TRUTH:
            raise self._expected("true or false")
        return TRUTH[self.value.casefold()]

    def choice(self, choices: Collection[str]) -> str:
        word = unicodedata.normalize("NFKC", self.text()).casefold()
        if word not in choices:
            raise self.error(f"{self.name} cannot be {quoted(self.value)}: {suggestion(word, choices)}")
        return word

    def items(self) -> list[Entry]:
        if not isinstance(self.value, list):
            raise self._expected("a list")
        return self.value

    def mapping(self, known: Collection[str] | None = None) -> dict[str, Entry]:
        """The keys and their entries. With `known`, any other key is an error."""
        if not isinstance(self.value, dict):
            raise self._expected("a set of `key: value` lines")
        for key, entry in self.value.items():
            if known is not None and key not in known:
                raise entry.error(f"unknown key {quoted(key)}: {suggestion(key, known)}")
        return self.value


def read_yaml(path: PathLike) -> Entry:
    """The file's one document, within the limits on size, nesting and what aliases expand to."""
    import yaml

    text = re.sub(r"(?<=:)\xa0", " ", read_text(path, MAX_YAML_BYTES))
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        depth = 0
        for event in yaml.parse(text, loader):  # events need no recursion; composing does
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if depth > MAX_YAML_DEPTH:
                raise _too_deep(path, event.start_mark.line + 1 if event.start_mark else 0)
        root = yaml.compose(text, loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError.at(path, mark.line + 1 if mark else None, f"not valid YAML: {cause}") from None
    if root is None:
        raise InputError.at(path, None, "the file holds only comments")
    return _EntryBuilder(path).entry(root, "the file", root.start_mark.line + 1, 0)


def _too_deep(path: PathLike, line: int) -> InputError:
    return InputError.at(path, line, f"values are nested more than {MAX_YAML_DEPTH} deep")


class _EntryBuilder:
    """Turns PyYAML's nodes into entries, counting an aliased value each time that it is used."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.count = 0

    def entry(self, node: Any, name: str, line: int, depth: int) -> Entry:
        self.count += 1
        if depth > MAX_YAML_DEPTH:
            raise _too_deep(self.path, line)
        if self.count > MAX_YAML_VALUES:
            raise InputError.at(self.path, line, f"the file expands to more than {MAX_YAML_VALUES:,} values")
        if not re.fullmatch(r"tag:yaml\.org,2002:[a-z]+", node.tag):
            raise InputError.at(self.path, line, f"the tag {quoted(node.tag)} is not plain data")
        value: Any
        if node.id == "scalar":
            value = None if node.tag.endswith(":null") else node.value
        elif node.id == "sequence":
            value = [self.entry(item, name, item.start_mark.line + 1, depth + 1) for item in node.value]
        else:
            value = self._mapping(node, depth + 1)
        return Entry(value, name, self.path, line)

    def _mapping(self, node: Any, depth: int) -> dict[str, Entry]:
        own: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        for key, child in node.value:
            line = key.start_mark.line + 1
            if key.id != "scalar":
                raise InputError.at(self.path, line, "a key must be plain text")
            name = key.value.strip()
            entry = self.entry(child, name, line, depth)
            if key.tag.endswith(":merge"):
                for source in entry.value if isinstance(entry.value, list) else [entry]:
                    merged = source.mapping() | merged
            elif name in own:
                raise entry.error(f"the key {quoted(name)} is already on line {own[name].line}")
            else:
                own[name] = entry
        return merged | own
