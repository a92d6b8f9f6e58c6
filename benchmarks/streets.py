"""Placement on streets: generated cities, from their files; and real networks, against networkx and spopt.

python -m benchmarks.streets [city] [town] [peers] [large]
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import Geod

from benchmarks.measure import DATA
from marls_agents import solve
from marls_envs import Frame

BLOCK = 90.0
FRAME = Frame("lonlat", (11.0, 48.0))
_KEYS = {"graph": ["crs"], "node": ["y", "x", "street_count"]}
_KEYS["edge"] = ["osmid", "name", "highway", "maxspeed", "oneway", "reversed", "length", "geometry"]


class City:
    """A warped grid with gaps, bends, an arterial every tenth road, and a river with few bridges.

    A third of the other roads are one-way, which leaves some stubs.
    """

    def __init__(self, side: int, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        row, column = np.divmod(np.arange(side * side), side)
        warp = 4 * np.column_stack([np.sin(row / 17 + seed), np.sin(column / 23 + seed)])
        self.xy = BLOCK * (np.column_stack([column, row]) - side / 2 + warp + rng.normal(0, 0.17, warp.shape))
        east, north = np.flatnonzero(column < side - 1), np.flatnonzero(row < side - 1)
        ends = np.column_stack([np.append(east, north), np.append(east + 1, north + side)])
        road = np.append(row[east], side + column[north])
        arterial, bank = road % 10 == 0, row > side / 2 + side / 8 * np.sin(6 * column / side)
        kept = (arterial | (rng.random(len(ends)) > 0.2)) & (
            (bank[ends[:, 0]] == bank[ends[:, 1]]) | (road % 30 == 0)
        )
        ends, road, self.arterial = ends[kept], road[kept], arterial[kept]
        way = rng.choice([0, 1, -1], 2 * side, p=[2 / 3, 1 / 6, 1 / 6])[road] * ~self.arterial
        self.ends, self.oneway = np.where(way[:, None] < 0, ends[:, ::-1], ends), way != 0
        self.bent = rng.random(len(ends)) < 0.5
        tail, head = self.xy[self.ends[:, 0], None], self.xy[self.ends[:, 1], None]
        along = np.linspace(0, 1, 5)[:, None]
        bulge = (rng.normal(0, 0.3, len(ends)) * self.bent)[:, None, None] * along * (1 - along)
        shapes = tail * (1 - along) + head * along + bulge * (head - tail)[..., ::-1] * [1, -1]
        self.lengths = np.linalg.norm(np.diff(shapes, axis=1), axis=2).sum(axis=1)
        self.shapes = FRAME.to_input(shapes).round(7)

    def write_graphml(self, path: Path) -> None:
        """As OSMnx does, with a two-way street as two edges."""
        keys = {
            name: f"d{index}" for index, name in enumerate(name for names in _KEYS.values() for name in names)
        }

        def data(**values: Any) -> str:
            return "".join(f'  <data key="{keys[name]}">{value}</data>\n' for name, value in values.items())

        with path.open("w") as file:
            file.write('<?xml version="1.0"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
            for kind, names in _KEYS.items():
                for name in names:
                    file.write(
                        f'<key id="{keys[name]}" for="{kind}" attr.name="{name}" attr.type="string"/>\n'
                    )
            file.write('<graph edgedefault="directed">\n' + data(crs="epsg:4326"))
            positions = FRAME.to_input(self.xy).round(7).tolist()
            for node in self.rng.permutation(len(positions)).tolist():  # real ids say little of position
                x, y = positions[node]
                file.write(f'<node id="{node}">\n{data(y=y, x=x, street_count=4)}</node>\n')
            for edge, ends in enumerate(self.ends.tolist()):
                kind, speed = ("primary", 50) if self.arterial[edge] else ("residential", 30)
                street = {"osmid": edge, "name": f"Street {edge}", "highway": kind, "maxspeed": speed}
                length = self.lengths[edge].round(3)
                for way in (1,) if self.oneway[edge] else (1, -1):
                    values = data(**street, oneway=self.oneway[edge], reversed=way < 0, length=length)
                    if self.bent[edge]:
                        points = ", ".join(f"{x} {y}" for x, y in self.shapes[edge, ::way].tolist())
                        values += data(geometry=f"LINESTRING ({points})")
                    file.write(
                        '<edge source="{}" target="{}" id="0">\n{}</edge>\n'.format(*ends[::way], values)
                    )
            file.write("</graph>\n</graphml>\n")

    def write_layer(self, path: Path) -> None:
        import geopandas

        columns = {"oneway": self.oneway, "maxspeed": np.where(self.arterial, 50, 30)}
        geopandas.GeoDataFrame(columns, geometry=shapely.linestrings(self.shapes), crs=4326).to_file(path)

    def write_points(self, path: Path, count: int, weighted: bool) -> None:
        """Beside the streets, and denser around a dozen centres."""
        centres, spread = self.xy[:: len(self.xy) // 12 + 7], np.ptp(self.xy) / 12
        density = 0.2 + sum(np.exp(-(((self.xy - centre) / spread) ** 2).sum(axis=1)) for centre in centres)
        near = self.xy[self.rng.choice(len(self.xy), count, p=density / density.sum())]
        columns = [*FRAME.to_input(near + self.rng.normal(0, 30, near.shape)).T]
        columns += [self.rng.integers(50, 2000, count)] * weighted
        np.savetxt(
            path,
            np.column_stack(columns),
            "%.10g",
            ",",
            header="lon,lat" + ",population" * weighted,
            comments="",
        )


def run(label: str, *arguments: object) -> None:
    """One row, for the whole command: its start, reading, snapping and search."""
    command = [sys.executable, "-m", "marls_agents", "plan", "placement", "--json", *map(str, arguments)]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout is not None
        output, usage = child.stdout.read(), os.wait4(child.pid, 0)[2]
    seconds = f"{time.perf_counter() - started:.1f} | {usage.ru_utime + usage.ru_stime:.1f}"
    certified = f"{json.loads(output)['certified']:.3%}" if output else "refused"
    print(f"| {label} | {seconds} | {usage.ru_maxrss / 1e6:.2f} | {certified} |", flush=True)


def write_city(folder: Path, side: int, seed: int, layer: bool) -> None:
    city = City(side, seed)
    city.write_graphml(folder / "city.graphml")
    if layer:
        city.write_layer(folder / "city.gpkg")
    city.write_points(folder / "demand.csv", 2000, True)
    city.write_points(folder / "sites.csv", 500, False)


def cities(side: int, seeds: range, sites: bool) -> None:
    from concurrent.futures import ProcessPoolExecutor

    print("| job | seconds | CPU seconds | GB | certified |\n|---|---|---|---|---|")
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            folder, label = Path(name), f"{side * side:,} junctions, seed {seed}"
            with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's
                pool.submit(write_city, folder, side, seed, sites and not seed).result()
            graph, demand = (
                ["--graph", folder / "city.graphml", "--agents", 20],
                ["--demand", folder / "demand.csv"],
            )
            if not sites:
                run(f"{label}, 2,000 points as candidates", *graph, *demand)
                run(f"{label}, every junction as demand", *graph)
                continue
            points = [*demand, "--sites", folder / "sites.csv"]
            run(
                f"{label}, GraphML",
                *graph,
                *points,
                *["--travel", "time", "--trips", "to-sites"] * (seed % 2),
            )
            if not seed:
                run(f"{label}, GeoPackage", "--graph", folder / "city.gpkg", "--agents", 20, *points)


def largest_error(scene: Any, graph: Any) -> float:
    """Between a problem's distances and networkx's."""
    import networkx as nx

    worst = 0.0
    for site, row in zip(scene.place_ids, scene.distance, strict=True):
        lengths = nx.single_source_dijkstra_path_length(graph, site, weight="length")
        theirs = np.array([lengths.get(point, np.inf) for point in scene.item_ids])
        worst = max(worst, abs(np.minimum(row, 1e9) - np.minimum(theirs, 1e9)).max())
    return float(worst)


def split_streets(streets: Any, points: list[Any]) -> tuple[Any, list[Any]]:
    """A networkx graph of a GeoDataFrame's vertices with a node for each point, by brute force."""
    import networkx as nx
    from pyproj import Transformer

    degrees, globe = Transformer.from_crs(streets.crs, 4326, always_xy=True).transform, Geod(ellps="WGS84")
    segments = np.array(
        [shapely.LineString(pair) for line in streets.geometry for pair in pairwise(line.coords)]
    )
    stops: list[list[Any]] = [list(segment.coords) for segment in segments]
    nodes = []
    for point in points:
        nearest = int(shapely.distance(segments, point).argmin())
        nodes.append(segments[nearest].interpolate(segments[nearest].project(point)).coords[0])
        stops[nearest].append(nodes[-1])
    graph = nx.Graph()
    for along in stops:
        for one, other in pairwise(sorted(along)):
            graph.add_edge(one, other, length=globe.inv(*degrees(*one), *degrees(*other))[2])
    return graph, nodes


def peers() -> None:
    import geopandas
    import networkx as nx
    import pulp
    from spopt.locate import MCLP, PMedian

    for name in "piedmont.graphml", "nyc_graph.graphml":
        graph = nx.read_graphml(DATA / "gis" / name, force_multigraph=True)
        for *_, edge in graph.edges(data=True):
            edge["length"] = float(edge["length"])
        scene = solve("placement", graph=DATA / "gis" / name, agents=1).problem.scene
        error = largest_error(scene, graph)
        print(f"{name}: {len(scene.item_ids):,} junctions, within {error:.1g} m of networkx's distances")

    files = {name: DATA / "gis" / "geodanet" / f"{name}.shp" for name in ("streets", "crimes", "schools")}
    streets, crimes, schools = map(geopandas.read_file, files.values())
    graph, nodes = split_streets(streets, [*schools.geometry, *crimes.geometry])
    rows = [
        nx.single_source_dijkstra_path_length(graph, node, weight="length") for node in nodes[: len(schools)]
    ]
    costs = np.array([[row[node] for row in rows] for node in nodes[len(schools) :]])
    job = {
        "graph": files["streets"],
        "demand": files["crimes"],
        "sites": files["schools"],
        "columns": "weight=none",
    }
    error = abs(solve("placement", agents=1, **job).problem.scene.distance.T - costs).max()
    print(f"geodanet: {costs.size:,} distances, within {error:.1g} m of networkx's")
    print("| geodanet | marls | spopt |\n|---|---|---|")
    weights, solver = np.ones(len(costs)), pulp.PULP_CBC_CMD(msg=False)
    for count in 2, 4:
        ours = solve("placement", agents=count, **job)
        theirs = PMedian.from_cost_matrix(costs, weights, count).solve(solver).problem.objective.value()
        print(
            f"| median, {count} schools | {ours.problem.objective.amount(ours.value):,.1f} | {theirs:,.1f} |"
        )
        ours = solve("placement", agents=count, objective="cover", radius=500, **job)
        theirs = MCLP.from_cost_matrix(costs, weights, 500, count).solve(solver).problem.objective.value()
        covered = ours.problem.objective.amount(ours.value)
        print(f"| within 500 m, {count} schools | {covered:.0f} | {theirs:.0f} |")


def main() -> None:
    warnings.simplefilter("ignore")
    parts = {
        "city": lambda: cities(317, range(3), True),
        "town": lambda: cities(140, range(1), False),
        "peers": peers,
        "large": lambda: cities(1000, range(1), True),
    }
    for name in sys.argv[1:] or ["city", "town", "peers"]:
        parts[name]()


if __name__ == "__main__":
    main()
