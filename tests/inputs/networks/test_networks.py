"""GraphML, networkx graphs and layers of lines, against networkx and against distances worked by hand."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer

from marls_envs.common.errors import InputError, InputWarning
from marls_envs.inputs.networks.formats import read_network

INF = np.inf
GLOBE = Geod(ellps="WGS84")


def graphml(nodes, edges, crs="epsg:4326", default="directed"):
    """nodes: {id: (x, y)}. edges: (source, target, attributes)."""
    names = sorted({name for *_, values in edges for name in values})
    keys = [("graph", "crs"), ("node", "x"), ("node", "y"), *(("edge", name) for name in names)]

    def data(values):
        return "".join(f'<data key="{name}">{value}</data>' for name, value in values.items())

    return "\n".join(
        [
            '<?xml version="1.0" encoding="utf-8"?>',
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
            *(f'<key id="{name}" for="{kind}" attr.name="{name}"/>' for kind, name in keys),
            f'<graph edgedefault="{default}">{data({"crs": crs} if crs else {})}',
            *(f'<node id="{name}">{data({"x": x, "y": y})}</node>' for name, (x, y) in nodes.items()),
            *(f'<edge source="{u}" target="{v}">{data(values)}</edge>' for u, v, values in edges),
            "</graph></graphml>",
        ]
    )


def geojson(*lines, **columns):
    features = [
        {
            "type": "Feature",
            "properties": {name: values[row] for name, values in columns.items()},
            "geometry": {"type": "LineString", "coordinates": line},
        }
        for row, line in enumerate(lines)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


NODES = {"a": (10, 50), "é": (10.001, 50), "c": (10.001, 50.001)}
EDGES = [
    ("a", "é", {"length": 72, "travel_time": 6}),
    ("é", "a", {"length": 72, "travel_time": 12}),
    (
        "é",
        "c",
        {"length": 150, "travel_time": 30, "geometry": "LINESTRING (10.001 50, 10.002 50, 10.001 50.001)"},
    ),
    ("é", "c", {"length": 111, "travel_time": 60}),
]
TOWN = graphml(NODES, EDGES)
METRES = [[0, 72, 183], [72, 0, 111], [INF, INF, 0]]


@pytest.mark.parametrize(
    "content",
    [
        TOWN,
        "\ufeff" + TOWN.replace("\n", "\r\n"),
        "\n\n" + TOWN,
        TOWN.encode("utf-16"),
        TOWN.replace("epsg:4326", "{'init': 'epsg:4326'}"),
        TOWN.replace("epsg:4326", "+proj=longlat +ellps=WGS84 +datum=WGS84 +no_defs"),
        TOWN.replace('<data key="length">72</data>', "").replace(
            'attr.name="length"/>', 'attr.name="length"><default>72</default></key>'
        ),
    ],
    ids=range(7),
)
def test_graphml_is_a_directed_multigraph_however_it_was_saved(write, content):
    graph = read_network(write("town.xml", content))
    assert graph.nodes == tuple(NODES)
    assert graph.distances().tolist() == METRES
    assert len(graph.ends) == 3  # the two ways of one street are one, and the detour is another
    assert (graph.unit, graph.frame.unit) == (None, "m")


def test_times_are_minutes_and_may_take_another_edge(write):
    graph = read_network(write("town.graphml", TOWN), travel="time")
    assert graph.unit == "min"
    np.testing.assert_allclose(graph.distances(), [[0, 0.1, 0.6], [0.2, 0, 0.5], [INF, INF, 0]])


def test_a_missing_speed_is_that_of_its_class(write):
    nodes = {name: (10 + 0.014 * at, 50) for at, name in enumerate("abcde")}
    speeds = [("x", "['20', '40']"), ("y", "50 mph"), ("x", "signals"), ("z", "")]
    edges = [
        (u, v, {"length": 1000, "highway": kind, "maxspeed": speed})
        for u, v, (kind, speed) in zip("abcd", "bcde", speeds, strict=True)
    ]
    with pytest.warns(InputWarning, match="2 of 4 edges have no 'maxspeed'"):
        graph = read_network(write("g.graphml", graphml(nodes, edges)), travel="time")
    np.testing.assert_allclose(60 / np.diff(graph.distances()[0]), [30, 80.4672, 30, 55.2336])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<graphml", '<!DOCTYPE g [<!ENTITY e "text">]><graphml', "line 2: it declares an XML entity"),
        ("</graph></graphml>", "", "not valid XML"),
        ('target="c"', 'target="d"', "ends at 'd', which is not a node"),
        ('<node id="c">', '<node id="a">', "two nodes have the id 'a'"),
        (">111<", ">far<", "edge 4: 'far' in column 'length'"),
        (">111<", ">-1<", "edge 4: 'length' is negative"),
        ('<data key="length">111</data>', "", "edge 4: 'length' is missing"),
        ('<data key="x">10</data>', "", "node 1: 'x' is missing"),
        ("LINESTRING (10.001 50,", "POINT (", "edge 3: its geometry is not a line"),
        ("epsg:4326", "+proj=longlat +nadgrids=grid.gsb", "is unknown"),
        (">50.001<", ">5000<", "do not lie within"),
    ],
)
def test_faults_in_graphml_are_named(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_network(write("town.graphml", TOWN.replace(old, new)))


def test_an_undirected_graph_can_obey_its_marks(write):
    edges = [
        ("a", "é", {"length": 72, "oneway": True, "from": "é"}),
        ("é", "c", {"length": 111, "oneway": False, "from": "é"}),
    ]
    path = write("g.graphml", graphml(NODES, edges, default="undirected"))
    assert read_network(path).distances()[0].tolist() == [0, 72, 183]
    assert read_network(path, "oneway=oneway").distances().tolist() == [
        [0, INF, INF],
        [72, 0, 111],
        [183, 111, 0],
    ]
    assert read_network(write("town.graphml", TOWN), "oneway=no").distances()[2].tolist() == [183, 111, 0]


def test_lengths_in_feet_are_not_called_metres(write):
    assert read_network(write("g.graphml", graphml(NODES, [("a", "é", {"length": 235})]))).unit == ""


@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(0, 9)), min_size=1),
    st.booleans(),
    st.booleans(),
)
def test_distances_are_networkx_s_from_a_graph_and_from_its_file(tmp_path_factory, edges, directed, located):
    nx = pytest.importorskip("networkx")
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_nodes_from(
        (node, {"x": 500.0 * node, "y": 500.0 * node**2} if located else {}) for node in range(6)
    )
    graph.add_edges_from((u, v, {"length": length / 2 if length % 2 else length}) for u, v, length in edges)
    path = tmp_path_factory.mktemp("graph") / "g.graphml"
    nx.write_graphml(graph, path)
    for source in graph, path:
        np.testing.assert_array_equal(
            read_network(source).distances(), nx.floyd_warshall_numpy(graph, weight="length")
        )


@pytest.mark.parametrize("name", ["piedmont", "nyc_graph"])
def test_real_graphs_agree_with_networkx(data, name):
    nx = pytest.importorskip("networkx")
    path = data / "gis" / f"{name}.graphml"
    graph = nx.read_graphml(path, force_multigraph=True)
    for *_, edge in graph.edges(data=True):
        edge["length"] = float(edge["length"])
    expected = nx.floyd_warshall_numpy(graph, weight="length")
    for source in path, graph:
        streets = read_network(source)
        np.testing.assert_allclose(streets.distances(), expected)
        tips = streets.lines.points[np.column_stack([streets.lines.first[:-1], streets.lines.first[1:] - 1])]
        np.testing.assert_allclose(tips, streets.xy[streets.ends], atol=1e-3)
    if name == "nyc_graph":  # it is in UTM, and has degrees too
        degrees = [(float(node["lon"]), float(node["lat"])) for _, node in graph.nodes(data=True)]
        np.testing.assert_allclose(streets.frame.to_input(streets.xy), degrees, atol=1e-7)


def between(streets, *points):
    nodes = [np.hypot(*(streets.xy - streets.frame.to_plane(point)).T).argmin() for point in points]
    return streets.distances()[np.ix_(nodes, nodes)]


def test_lines_join_at_shared_vertices_and_not_at_crossings(write):
    main, side, bridge = (
        [[0, 0], [300, 0], [900, 0]],
        [[300, 400], [300, 1e-6], [300, -200]],
        [[600, -500], [600, 500]],
    )
    streets = read_network(write("s.geojson", geojson(main, side, bridge, oneway=[None, "yes", "no"])))
    found = between(streets, (0, 0), (300, 400), (300, -200), (600, 500))
    np.testing.assert_allclose(
        found, [[0, INF, 500, INF], [700, 0, 600, INF], [INF, INF, 0, INF], [INF] * 3 + [0]], atol=1e-3
    )


def test_a_line_s_time_is_shared_among_its_pieces(write):
    main, side = [[0, 0], [300, 0], [300, 0], [900, 0]], [[300, 0], [300, 400]]
    path = write("s.geojson", geojson(main, side, FT_Minutes=[3, 5], TF_Minutes=[6, -1]))
    found = between(read_network(path, travel="time"), (0, 0), (900, 0), (300, 400))
    np.testing.assert_allclose(found, [[0, 3, 6], [6, 0, 9], [INF, INF, 0]])


def test_a_street_drawn_once_each_way_has_no_junction_at_its_bends(write):
    line = [[0, 0], [300, 0], [300, 400]]
    streets = read_network(write("s.geojson", geojson(line, line[::-1], oneway=[1, 1])))
    assert streets.distances().tolist() == [[0, 700], [700, 0]]


@pytest.mark.parametrize("code", [4326, 3857, 2223])
def test_lengths_are_true_metres_in_any_system(code, tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    pytest.importorskip("pyogrio")
    degrees = np.array([[-111.8, 33.4], [-111.79, 33.4], [-111.79, 33.42]])
    line = np.column_stack(Transformer.from_crs(4326, code, always_xy=True).transform(*degrees.T))
    frame = geopandas.GeoDataFrame(geometry=[shapely.MultiLineString([line[:2], line[1:]])], crs=code)
    frame.to_file(tmp_path / "s.gpkg")
    for source in frame, tmp_path / "s.gpkg":
        assert read_network(source).distances().max() == pytest.approx(
            GLOBE.line_length(*degrees.T), rel=1e-6
        )


def test_a_table_of_wkt_is_a_layer_unless_it_names_the_ends(write):
    shape = '"LINESTRING (0 0, 300 400)"'
    assert read_network(write("a.csv", f"name,wkt\nHigh,{shape}\n")).distances().max() == 500
    assert read_network(write("b.csv", f"u,v,length,geometry\na,b,7,{shape}\n")).distances().max() == 7


def test_a_table_of_wkt_may_have_decimal_commas(write):
    path = write("a.csv", "wkt;minutes\nLINESTRING (0 0, 300 400);2,5\n")
    assert read_network(path, travel="time").distances().max() == 2.5


def test_lines_that_never_meet_get_a_warning(write):
    lines = [[[0, y], [900, y]] for y in (100, 200)] + [[[x, 0], [x, 900]] for x in (100, 200)]
    with pytest.warns(InputWarning, match="4 separate pieces"):
        read_network(write("s.geojson", geojson(*lines)))


@pytest.mark.parametrize(
    ("header", "travel", "minutes", "warned"),
    [
        ("travel_time", "time", 2, 0),
        ("Minutes", "time", 120, 0),
        ("time (h)", "time", 7200, 0),
        ("time", "time", 120, 1),
        ("time", "seconds", 2, 0),
        ("travel_time", "minutes", 120, 0),
    ],
)
def test_an_edge_list_goes_by_time_when_asked(write, header, travel, minutes, warned):
    path = write("e.csv", f"u,v,length,{header}\na,b,5,120\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        graph = read_network(path, travel=travel)
    assert (graph.distances().max(), graph.unit, len(caught)) == (minutes, "min", warned)
    assert read_network(path).distances().max() == 5


@pytest.mark.parametrize("content", ["u,v,length\na,b,5\n", geojson([[10, 50], [10, 51]])])
def test_a_length_is_never_taken_for_a_time(write, content):
    with pytest.raises(InputError, match=r"found no .*travel times"):
        read_network(write("roads.txt", content), travel="time")
