"""Damaged files either read or raise a ValueError that names them."""

import io
import random

import numpy as np
import openpyxl
import pytest
from PIL import Image

from marls_envs.inputs import load_scenario, read_distances, read_graph, read_map, read_points, read_scen

FEATURES = """{"type": "FeatureCollection", "features": [
{"type": "Feature", "properties": {"id": 1, "weight": 2},
 "geometry": {"type": "Point", "coordinates": [1.5, 2.5]}},
{"type": "Feature", "properties": {"weight": 3},
 "geometry": {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}}]}"""
ROS = "image: floor.png\nresolution: 0.5\norigin: [0, 0, 0]\nnegate: 0\nfree_thresh: 0.2\nmode: scale\n"
SCENARIO = """task: coverage
agents: 1..2
targets: t.csv
columns: {weight: w}
starts: [[1, 2]]
team: [{count: 2, slip: 0.1, start: [0, 0]}]
"""
PIECES = [*"\n\t ,;.#\"'-0[]{}:&*\0", "", "", "nan", "1e999", "9" * 30, "null", "é", "\n\n", "[]", "{}"]


def picture():
    stream = io.BytesIO()
    Image.fromarray(np.uint8([[0, 255], [255, 255]])).save(stream, "PNG")
    return stream.getvalue()


def workbook():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["x", "y"])
    book.active.append([1, 2])
    book.save(stream)
    return stream.getvalue()


SAMPLES = {
    "a.csv": (read_points, 'id,x,y,weight,step\na,1.5,2,3,0\n"b,c",4,5,6,1\n'),
    "bare.txt": (read_points, "1 2\n3 4\n"),
    "a.geojson": (read_points, FEATURES),
    "a.xlsx": (read_points, workbook()),
    "long.csv": (read_distances, "site;point;distance;weight\ns;a;1,5;2\nt;a;3;2\n"),
    "matrix.csv": (read_distances, ",a,b\ns,1,2\nt,3,\n"),
    "pmed.txt": (read_graph, "3 2 1\n1 2 5\n2 3 4\n"),
    "edges.csv": (read_graph, "from,to,length\na,b,1\nb,c,2\n"),
    "a.map": (read_map, "type octile\nheight 2\nwidth 3\nmap\n..@\nT..\n"),
    "grid.txt": (read_map, "..#\n#..\n"),
    "a.yaml": (read_map, ROS),
    "a.png": (read_map, picture()),
    "a.pgm": (read_map, b"P5 2 2 255\n\xff\xff\0\xff"),
    "job.yaml": (load_scenario, SCENARIO),
    "a.scen": (read_scen, "version 1\n0\ta.map\t3\t2\t0\t0\t1\t1\t1.4\n"),
}


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        piece = rng.choice(PIECES).encode() if rng.random() < 0.95 else rng.randbytes(1)
        content = content[:start] + piece + content[start + rng.choice([0, 1, 1, 2, 5, 20, 10_000]) :]
    return content


@pytest.mark.filterwarnings("ignore::marls_envs.inputs.InputWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(write, name):
    reader, content = SAMPLES[name]
    content = content.encode() if isinstance(content, str) else content
    write("floor.png", picture())
    reader(write(name, content))
    rng = random.Random(name)
    for _ in range(200):
        sample = damaged(content, rng)
        try:
            reader(write(name, sample))
        except ValueError as error:
            assert name in str(error), sample
