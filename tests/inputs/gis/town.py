"""A small town in Arizona, and the ways that a GIS would save it."""

import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely

from marls_envs.inputs import Scenario
from marls_envs.inputs.problems import build_problem

GEOD = pyproj.Geod(ellps="WGS84")
FEET, UTM, MERCATOR, NAD27 = 2223, 32612, 3857, 4267
LONLAT = np.array([(-111.83, 33.41), (-111.80, 33.42), (-111.79, 33.39), (-111.86, 33.44), (-111.82, 33.37)])
NAMES = ["Añil", "007", "Mill", "=Quay", "Łąka"]
PEOPLE = [120, 900, 45, 300, 1500]


def moved(xy, source, target):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*np.asarray(xy, float).T.tolist()))


def metres(first, second):
    """(N, M) between degrees."""
    return np.array([[GEOD.inv(*one, *other)[2] for other in second] for one in first])


def frame(shapes=None, crs=4326, **columns):
    geopandas = pytest.importorskip("geopandas")
    if shapes is None:
        shapes, columns = shapely.points(LONLAT), {"name": NAMES, "pop": PEOPLE} | columns
    return geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


def zipped(name, *stems, folder=""):
    with zipfile.ZipFile(name, "w") as archive:
        for part in (part for stem in stems for part in Path().glob(f"{stem}.*") if part.suffix != ".zip"):
            archive.write(part, folder + part.name)
            archive.writestr(f"__MACOSX/{folder}._{part.name}", "resource fork")
    return name


def geotiff(name, values, crs=UTM, corner=(420_000, 3_700_000), size=100, **profile):
    rasterio = pytest.importorskip("rasterio")
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    with rasterio.open(
        name,
        "w",
        driver="GTiff",
        count=len(bands),
        height=bands.shape[1],
        width=bands.shape[2],
        dtype=bands.dtype,
        crs=crs and f"EPSG:{crs}",
        transform=rasterio.Affine(size, 0, corner[0], 0, -size, corner[1]),
        **profile,
    ) as file:
        file.write(bands)
    return name


def problem(task="placement", **options):
    return build_problem(Scenario(task, **{"agents": 1} | options))
