"""Time and memory to read many points, beside the standard library's own parse of the same file.

    python benchmarks/reading.py [POINTS]

Each reading runs in a fresh process, so that its peak memory is its own.
"""

import csv
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from marls_envs.inputs import read_points


def write_samples(folder: Path, count: int) -> list[Path]:
    rng = np.random.default_rng(0)
    paths = [folder / name for name in ("points.csv", "decimal-commas.csv", "points.geojson")]
    with open(paths[0], "w") as plain, open(paths[1], "w") as commas, open(paths[2], "w") as features:
        plain.write("id,lon,lat,weight\n")
        commas.write("id;lon;lat;weight\n")
        features.write('{"type": "FeatureCollection", "features": [\n')
        for index, (lon, lat, weight) in enumerate(rng.uniform(0, 80, (count, 3)).round(6)):
            row = f"p{index},{lon},{lat},{weight}\n"
            plain.write(row)
            commas.write(row.replace(",", ";").replace(".", ","))
            features.write(
                f'{"," if index else ""}{{"type": "Feature", '
                f'"properties": {{"id": "p{index}", "weight": {weight}}}, '
                f'"geometry": {{"type": "Point", "coordinates": [{lon}, {lat}]}}}}\n'
            )
        features.write("]}")
    return paths


def read_with_standard_library(path: Path) -> np.ndarray:
    """What a user's own script would do, with no checks and nothing to detect."""
    with open(path) as stream:
        if path.suffix == ".geojson":
            features = json.load(stream)["features"]
            return np.array([[*f["geometry"]["coordinates"], f["properties"]["weight"]] for f in features])
        rows = csv.DictReader(stream, delimiter=";" if "commas" in path.name else ",")
        return np.array(
            [[float(row[key].replace(",", ".")) for key in ("lon", "lat", "weight")] for row in rows]
        )


def measure(reader: str, path: Path) -> list[float]:
    """Seconds and peak megabytes."""
    command = [sys.executable, __file__, "--once", reader, str(path)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def read_once(reader: str, path: Path) -> None:
    start = time.perf_counter()
    (read_points if reader == "marls" else read_with_standard_library)(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([time.perf_counter() - start, peak / 1e6]))


def main(most: int) -> None:
    print("| file | points | marls s | marls MB | standard library s | its MB | time ratio |")
    print("|---|---|---|---|---|---|---|")
    for count in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            for path in write_samples(Path(folder), count):
                (ours, our_peak), (theirs, their_peak) = measure("marls", path), measure("standard", path)
                print(
                    f"| {path.name} | {count:,} | {ours:.2f} | {our_peak:.0f} | {theirs:.2f} | "
                    f"{their_peak:.0f} | {ours / theirs:.2f} |"
                )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--once"]:
        read_once(sys.argv[2], Path(sys.argv[3]))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
