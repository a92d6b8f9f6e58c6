"""Reading the placemarks of KML and KMZ files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, quoted, suggestion
from marls_envs.inputs.gis.crs import system_of
from marls_envs.inputs.gis.features import Layer, as_shapely
from marls_envs.inputs.gis.files import members_named, open_archive
from marls_envs.inputs.tables.frames import columns_of
from marls_envs.inputs.tables.table import split_sheet
from marls_envs.inputs.text import as_text, check_bytes, check_file, read_text

MAX_KML_BYTES = 100_000_000

_FOLDERS = "folder", "document"


def read_kml(path: PathLike) -> Layer:
    """Read every placemark, or with `city.kml:Lots` those of one folder."""
    return _parse(read_text(split_sheet(path)[0]), path)


def read_kmz(path: PathLike) -> Layer:
    """Read an archive's main document: `doc.kml`, or else the first that is nearest to the top."""
    return _parse(_main_document(split_sheet(path)[0]), path)


def _main_document(path: PathLike) -> str:
    check_file(path, MAX_KML_BYTES)
    with open_archive(path, path) as archive:
        if not (names := members_named(archive, ".kml")):
            raise InputError.at(path, None, "this archive holds no KML file: give GeoJSON, KML or KMZ")
        main = min(names, key=lambda name: (name != "doc.kml", name.count("/")))
        check_bytes(path, archive.getinfo(main).file_size, MAX_KML_BYTES, "unpacks to")
        with archive.open(main) as stream:
            raw = stream.read(MAX_KML_BYTES)  # a forged size must not make zlib fill the memory
    if len(names) > 1:
        warn(f"{path} holds {len(names)} KML files, and only {quoted(main)} is read")
    return as_text(raw, path)


def parse_xml(text: str, path: PathLike) -> Element:
    """The root of a document, with every tag in lower case and without its namespace."""
    from defusedxml import DefusedXmlException, ElementTree

    check_bytes(path, len(text), MAX_KML_BYTES)
    try:
        # The text is decoded already, whatever encoding it declares.
        root: Element = ElementTree.fromstring(_with_prefixes(re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)))
    except ParseError as error:
        cause = str(error).partition(":")[0]
        raise InputError.at(path, error.position[0], f"not valid XML: {cause}") from None
    except DefusedXmlException:
        raise InputError.at(path, None, "XML that declares entities is not read") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].casefold()
    return root


def _parse(text: str, path: PathLike) -> Layer:
    """A placemark's columns are its name, its description and its extended data."""
    root = parse_xml(text, path)
    if links := len(list(root.iter("networklink"))):
        warn(f"{path}: left out {counted(links, 'network link')}, since links are never followed")
    label, geometries, rows = Label(path, "placemark"), [], []
    for number, placemark in enumerate(_placemarks(root, path), 1):
        try:
            geometries.append({"type": "GeometryCollection", "geometries": list(_geometries(placemark))})
        except (ValueError, RecursionError) as error:
            cause = str(error) if isinstance(error, ValueError) else "it is nested too deeply"
            raise InputError.at(label, number, cause) from None
        data = {key: own for key in ("name", "description") if (own := placemark.findtext(key, "").strip())}
        data |= {each.get("name", ""): each.findtext("value", "") for each in placemark.iter("data")}
        data |= {each.get("name", ""): each.text or "" for each in placemark.iter("simpledata")}
        rows.append(data)
    if not rows:
        aside = f", which is XML of the kind {quoted(root.tag)}: convert it to GeoJSON, as with ogr2ogr"
        cause = "there is no KML placemark in this file"
        raise InputError.at(path, None, cause if root.tag in ("kml", *_FOLDERS) else cause + aside)
    return Layer(as_shapely(geometries, label), columns_of(rows), system_of("4326"), label)


def _with_prefixes(text: str) -> str:
    """The document with every prefix declared at its root, since many programs leave out `xsi` or `gx`."""
    if (root := re.search(r"<(\w+:)?kml\b([^<>]*)", text, re.IGNORECASE)) is None:
        return text
    used = set(re.findall(r"[<\s]([A-Za-z]\w{0,20}):[A-Za-z]", text, re.ASCII))
    missing = used - {"xml", "xmlns", *re.findall(r"xmlns:(\w+)", root[2])}
    added = "".join(f' xmlns:{prefix}="{prefix}"' for prefix in missing)
    return text[: root.start(2)] + added + text[root.start(2) :]


def _placemarks(root: Element, path: PathLike) -> list[Element]:
    if (folder := split_sheet(path)[1]) is None:
        return list(root.iter("placemark"))
    folders = [(each.findtext("name", "").strip(), each) for each in root.iter() if each.tag in _FOLDERS]
    if not (chosen := [each for name, each in folders if name.casefold() == folder.casefold()]):
        choices = suggestion(folder, [name for name, _ in folders])
        raise InputError.at(path, None, f"there is no folder {quoted(folder)}: {choices}")
    return list(dict.fromkeys(placemark for each in chosen for placemark in each.iter("placemark")))


def _geometries(parent: Element) -> Iterator[dict[str, Any]]:
    for element in parent:
        if element.tag == "multigeometry":
            yield from _geometries(element)
        elif element.tag == "polygon":
            outer, inner = (element.findall(f"{side}boundaryis//coordinates") for side in ("outer", "inner"))
            if len(outer) != 1:
                raise ValueError("a polygon must have one outer boundary")
            yield {"type": "Polygon", "coordinates": [_positions(ring.text) for ring in outer + inner]}
        elif element.tag in ("point", "linestring", "linearring"):
            positions = _positions(element.findtext("coordinates"))
            kind = {"point": "MultiPoint", "linestring": "LineString", "linearring": "Polygon"}[element.tag]
            yield {"type": kind, "coordinates": [positions] if kind == "Polygon" else positions}


def _positions(text: str | None) -> list[tuple[float, float]]:
    """Parse `longitude,latitude[,altitude]` tuples. People put spaces after the commas."""
    positions = []
    for word in ",".join(map(str.strip, (text or "").split(","))).split():
        try:
            longitude, latitude, *altitude = map(float, word.split(","))
            if len(altitude) > 1:
                raise ValueError
        except ValueError:
            raise ValueError(f"{quoted(word)} is not longitude,latitude") from None
        positions.append((longitude, latitude))
    return positions
