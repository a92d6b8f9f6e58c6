"""Parsing GraphML, as OSMnx and networkx write it."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any
from xml.parsers import expat

import numpy as np

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_STATES, TooLargeError
from marls_envs.common.wording import quoted
from marls_envs.inputs.gis.geojson import collector_paused
from marls_envs.inputs.networks.attributed import NODE_FIELDS, AttributedGraph
from marls_envs.inputs.text import read_bytes, read_chunks, read_text

MAX_GRAPHML_BYTES = 4_000_000_000


def is_graphml(path: PathLike) -> bool:
    """Whether the file is GraphML, by its name or by how it starts, in any encoding."""
    start = read_bytes(path, 2000, MAX_GRAPHML_BYTES).replace(b"\0", b"")
    by_content = re.match(rb"[^\w<]*<.*\bgraphml\b", start, re.DOTALL)
    return bool(by_content) or str(path).lower().endswith(".graphml")


@collector_paused()
def parse_graphml(path: PathLike, keeps: Callable[[str], bool]) -> AttributedGraph:
    """The nodes and edges of a file, with the attributes whose names it `keeps`."""
    reader = _GraphmlParser(path, keeps)
    try:
        try:
            for chunk in read_chunks(path, MAX_GRAPHML_BYTES):
                reader.parser.Parse(chunk)
            reader.parser.Parse(b"", True)
        except (expat.ExpatError, LookupError, ValueError) as error:
            if isinstance(error, InputError | TooLargeError):
                raise
            # An editor may have saved it in another encoding than it declares, or with blank lines first.
            text, reader = read_text(path), _GraphmlParser(path, keeps)
            blank = text[: len(text) - len(text.lstrip())]
            reader.parser.Parse(re.sub(r"^(<\?xml[^>]*>)?", blank, text.lstrip(), count=1), True)
    except expat.ExpatError as error:
        cause = f"this is not valid XML: {expat.ErrorString(error.code)}"
        raise InputError.at(path, error.lineno, cause) from None
    return reader.result()


class _GraphmlParser:
    """Expat's handlers. A city has millions of elements, so text is heard only within a wanted value."""

    def __init__(self, path: PathLike, keeps: Callable[[str], bool]) -> None:
        self._path, self._keeps = path, keeps
        self._names: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
        self._values: dict[str, dict[str, dict[int, str]]] = {kind: {} for kind in self._names}
        self._defaults: dict[str, dict[int, str]] = {}
        self._columns: dict[str, tuple[dict[int, str], list[Any]]] = {}
        self._items: dict[str, list[Any]] = {kind: [] for kind in self._names}
        self._targets: list[str] = []
        self._directed: dict[int, bool] = {}
        self._key = ""
        self._pieces: list[str] = []
        self._slot: tuple[dict[int, str], int] = ({}, 0)
        self.parser = expat.ParserCreate(intern=None)
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EntityDeclHandler = self._refuse_entity

    def _fault(self, cause: str) -> InputError:
        return InputError.at(self._path, self.parser.CurrentLineNumber, cause)

    def _refuse_entity(self, *_: Any) -> None:
        raise self._fault("it declares an XML entity, which GraphML never needs")

    def _start(self, tag: str, fields: dict[str, str]) -> None:
        try:
            if tag == "data":
                if column := self._columns.get(fields["key"]):
                    self._listen(column[0], len(column[1]) - 1)
            elif tag == "edge":
                if "directed" in fields:
                    self._directed[len(self._targets)] = fields["directed"].lower() in ("true", "1")
                self._items["edge"].append(fields["source"])
                self._targets.append(fields["target"])
            elif tag == "node":
                self._items["node"].append(fields["id"])
                if len(self._items["node"]) > MAX_STATES:
                    raise TooLargeError(
                        f"{self._path} has more than {MAX_STATES:,} nodes, which is the limit"
                    )
            else:
                self._declare(tag, fields)
        except KeyError as error:
            raise self._fault(f"this <{tag}> has no {error.args[0]}") from None

    def _declare(self, tag: str, fields: dict[str, str]) -> None:
        if tag == "key":
            self._key = fields["id"]
            kind, name = fields.get("for", "all"), fields.get("attr.name", self._key)
            if kind == "all":
                kind = "graph" if name == "crs" else "node" if name in NODE_FIELDS else "edge"
            if kind in self._names and self._keeps(name):
                self._names[kind][name] = self._key
                # networkx declares a name once for each type of its values.
                self._columns[self._key] = self._values[kind].setdefault(name, {}), self._items[kind]
        elif tag == "default":
            self._listen(self._defaults.setdefault(self._key, {}), 0)
        elif tag == "graph":
            if self._items["graph"]:
                raise self._fault("it holds a second graph: save each in a file of its own")
            self._items["graph"].append(fields.get("edgedefault", "directed"))
        elif tag == "hyperedge":
            raise self._fault("an edge must join two nodes, and this is a hyperedge")

    def _listen(self, values: dict[int, str], index: int) -> None:
        self._slot, self._pieces = (values, index), []
        self.parser.CharacterDataHandler, self.parser.EndElementHandler = self._pieces.append, self._end

    def _end(self, tag: str) -> None:
        values, index = self._slot
        values[index] = "".join(self._pieces)
        self.parser.CharacterDataHandler = self.parser.EndElementHandler = None

    def _attributes(self, kind: str) -> dict[str, list[Any]]:
        columns = {}
        for name, values in self._values[kind].items():
            default = self._defaults.get(self._names[kind][name], {}).get(0)
            if values or default is not None:
                columns[name] = [values.get(index, default) for index in range(len(self._items[kind]))]
        return columns

    def result(self) -> AttributedGraph:
        if not self._items["graph"]:
            raise InputError.at(self._path, None, "there is no <graph> in this file")
        nodes, sources = self._items["node"], self._items["edge"]
        index = {name: place for place, name in enumerate(nodes)}
        if len(index) < len(nodes):
            twice = next(name for place, name in enumerate(nodes) if index[name] != place)
            raise InputError.at(self._path, None, f"two nodes have the id {quoted(twice)}")
        try:
            ends = [[index[name] for name in names] for names in (sources, self._targets)]
        except KeyError as error:
            cause = f"an edge ends at {quoted(error.args[0])}, which is not a node"
            raise InputError.at(self._path, None, cause) from None
        directed = np.full(len(sources), self._items["graph"][0].lower() != "undirected")
        directed[list(self._directed)] = list(self._directed.values())
        crs = self._attributes("graph").get("crs", [None])[0]
        of_nodes, of_edges = self._attributes("node"), self._attributes("edge")
        return AttributedGraph(tuple(nodes), of_nodes, np.array(ends, np.int64).T, directed, of_edges, crs)
