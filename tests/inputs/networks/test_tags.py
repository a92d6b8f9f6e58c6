"""OpenStreetMap's tags, and edge lists with shapes, against trips worked by hand."""

import warnings

import numpy as np
import pytest
import shapely
from pyproj import CRS, Geod

from marls_agents import solve
from marls_envs.common.errors import InputError, InputWarning
from marls_envs.inputs.networks.formats import read_network
from marls_envs.inputs.networks.snapping import Snapper
from tests.inputs.networks.test_networks import between, geojson, graphml

pytestmark = pytest.mark.filterwarnings("error::marls_envs.common.errors.InputWarning")

GLOBE = Geod(ellps="WGS84")
A, B, C = (2.3, 45.1), (2.305, 45.1), (2.3, 45.11)
SHORT, LONG = GLOBE.inv(*A, *B)[2], GLOBE.line_length(*zip(A, C, B, strict=True))
ROAD = {"highway": "tertiary", "maxspeed": "60"}
TYPES = "drive", "walk", "bike", "public", "all"


def layer(*rows, lines=([A, C, B], [A, B])):
    return geojson(*lines, **{key: [row.get(key) for row in rows] for row in rows for key in row})


def in_gdal_form(row):
    packed = ",".join(f'"{key}"=>"{value}"' for key, value in row.items() if key != "highway")
    return {"highway": row.get("highway"), "other_tags": packed or None}


def trips(path, **options):
    """There and back."""
    found = between(read_network(path, **options), A, B)
    return pytest.approx([found[0, 1], found[1, 0]], rel=1e-4)


@pytest.mark.parametrize(
    ("tags", "open_to"),
    [
        ({"highway": "service", "service": "alley"}, "drive walk bike public all"),
        ({"highway": "service", "service": "parking_aisle"}, "walk bike public all"),
        ({"highway": "steps"}, "walk public all"),
        ({"highway": "footway", "bicycle": "designated"}, "walk bike public all"),
        ({"highway": "cycleway"}, "bike public all"),
        ({"highway": "track"}, "walk bike public all"),
        ({"highway": "motorway", "oneway": "no"}, "drive public all"),
        ({"highway": "trunk", "motorroad": "yes"}, "drive public all"),
        ({"highway": "residential", "access": "private"}, "all"),
        ({"highway": "residential", "access": "no", "foot": "yes"}, "walk public all"),
        ({"highway": "residential", "vehicle": "no", "motorcar": "destination"}, "drive walk public all"),
        ({"highway": "residential", "motor_vehicle": "no", "foot": "unknown"}, "walk bike public all"),
        ({"highway": "pedestrian", "area": "yes"}, ""),
        ({"highway": "construction"}, ""),
        ({"railway": "tram"}, ""),
        ({"highway": "primary", "railway": "tram"}, "drive walk bike public all"),
    ],
    ids=str,
)
def test_a_short_cut_serves_only_those_who_may_use_it(write, tags, open_to):
    paths = [
        write("columns.geojson", layer(ROAD, tags)),
        write("gdal.geojson", layer(*map(in_gdal_form, (ROAD, tags)))),
        write("overpass.geojson", layer({"tags": ROAD}, {"tags": tags})),
    ]
    edges = [("a", "c", ROAD), ("c", "b", ROAD), ("a", "b", tags)]
    paths.append(write("g.graphml", graphml({"a": A, "b": B, "c": C}, edges, default="undirected")))
    for path in paths:
        for kind in TYPES:
            assert trips(path, network_type=kind) == [SHORT if kind in open_to else LONG] * 2, (path, kind)


def test_the_type_follows_from_the_input_and_a_note_says_what_it_left_out(write):
    path = write("s.geojson", layer(ROAD, {"highway": "steps"}))
    assert trips(path) == [SHORT] * 2
    assert "paths and steps, 1 in all" in read_network(path).notes[-1]
    assert trips(path, travel="time") == [LONG / 1000] * 2
    assert read_network(path, travel="time").notes[-1].endswith("drive: 1 with highway=steps")
    assert trips(path, travel="time", network_type="walk") == [SHORT * 60 / 5000] * 2
    assert trips(path, travel="time", network_type="bike") == [LONG * 60 / 15000] * 2
    with pytest.raises(InputError, match=r"no street for .*drive.*2 with highway=steps"):
        read_network(write("t.geojson", layer(*[{"highway": "steps"}] * 2)), network_type="drive")


def test_an_edge_that_the_user_added_to_a_graph_stays(write):
    edges = [("a", "c", ROAD), ("c", "b", ROAD), ("a", "b", {})]
    path = write("g.graphml", graphml({"a": A, "b": B, "c": C}, edges, default="undirected"))
    assert trips(path, network_type="drive") == [SHORT] * 2


def test_a_file_s_own_times_are_kept_but_not_in_silence_on_steps(write):
    path = write("s.geojson", layer(ROAD | {"minutes": 3}, {"highway": "steps", "minutes": 0.5}))
    with pytest.warns(InputWarning, match="at a car's speed"):
        assert trips(path, travel="time") == [0.5, 0.5]
    path = write("t.geojson", layer(ROAD | {"minutes": 3}, {"waterway": "drain"}))
    assert trips(path, travel="time") == [3, 3]


@pytest.mark.parametrize(
    ("tags", "kind", "there", "back"),
    [
        ({"junction": "circular"}, "drive", SHORT, LONG),
        ({"junction": "roundabout", "oneway": "no"}, "drive", SHORT, SHORT),
        ({"junction": "roundabout"}, "walk", SHORT, SHORT),
        ({"highway": "motorway"}, "drive", SHORT, LONG),
        ({"highway": "motorway", "oneway": "-1"}, "drive", LONG, SHORT),
        ({"oneway": "yes", "oneway:bicycle": "no"}, "drive", SHORT, LONG),
        ({"oneway": "yes", "oneway:bicycle": "no"}, "bike", SHORT, SHORT),
    ],
)
def test_which_way_a_street_runs(write, tags, kind, there, back):
    for rows in (ROAD, ROAD | tags), map(in_gdal_form, (ROAD, ROAD | tags)):
        assert trips(write("s.geojson", layer(*rows)), network_type=kind) == [there, back]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (ROAD, ROAD | {"oneway": "reversible"}, "'reversible' is read as two-way"),
        (ROAD, ROAD | {"oneway": "yes;no"}, "'yes;no' is read as two-way"),
        ({"Dir": 0}, {"Dir": -1}, "Use it with .*oneway=Dir"),
        ({"RULE": ""}, {"RULE": "TF"}, "oneway=RULE"),
        ({"trafdir": "T"}, {"trafdir": "A"}, "Change its values"),
        ({"cost": 1, "reverse_cost": 1}, {"cost": 1, "reverse_cost": -1}, "distance=cost"),
        ({"TYPE": "Street"}, {"TYPE": "Railroad"}, "'TYPE' calls one 'Railroad'"),
    ],
)
def test_a_column_that_could_close_a_way_gets_a_warning(write, first, second, message):
    with pytest.warns(InputWarning, match=message):
        assert trips(write("s.geojson", layer(first, second))) == [SHORT] * 2


def test_the_compass_point_in_a_street_s_name_is_no_direction(write):
    assert trips(write("s.geojson", layer({"DIR": "N"}, {"DIR": "SW"}))) == [SHORT] * 2
    with pytest.warns(InputWarning, match="oneway=direction"):
        read_network(write("e.csv", "from,to,length,direction\na,b,1,both\nb,c,1,forward\n"))


@pytest.mark.parametrize(
    ("tags", "there", "back"),
    [
        ({"maxspeed": "RU:urban"}, 60, 60),
        ({"maxspeed": "FR:rural"}, 80, 80),
        ({"maxspeed": "GB:nsl_single"}, 96.56, 96.56),
        ({"maxspeed": "GB:zone20"}, 32.187, 32.187),
        ({"maxspeed": "['IT:urban', '70']"}, 60, 60),
        ({"maxspeed": "7,5"}, 7.5, 7.5),
        ({"maxspeed:type": "AT:rural"}, 100, 100),
        ({"maxspeed": "70", "maxspeed:backward": "40"}, 70, 40),
    ],
    ids=str,
)
def test_speed_limits(write, tags, there, back):
    path = write("s.geojson", layer(in_gdal_form({"highway": "primary"} | tags), lines=[[A, B]]))
    assert trips(path, travel="time") == [SHORT * 0.06 / there, SHORT * 0.06 / back]


@pytest.mark.parametrize(
    ("tags", "is_joined"),
    [
        ({"tunnel": "yes"}, False),
        ({"bridge": "viaduct"}, False),
        ({"highway": "motorway_link"}, False),
        ({"bridge": "T", "tunnel": "F"}, False),
        ({"bridge": "F", "tunnel": "building_passage"}, True),
        ({"bridge": "yes", "osmid": "[4, 5]"}, True),
    ],
    ids=str,
)
def test_a_point_joins_only_a_street_on_the_ground(write, tags, is_joined):
    streets = read_network(write("s.geojson", layer(ROAD, ROAD | tags, lines=([A, C], [A, B]))))
    spots = Snapper(streets).snap(streets.frame.to_plane(np.array([(2.301, 45.1001), B])))
    assert spots.gap == pytest.approx([11.1 if is_joined else 78.7, 0], abs=0.1)
    assert spots.barred.tolist() == [not is_joined, False]


def test_the_option_reaches_a_plan(write):
    path = write("s.geojson", layer(ROAD, {"highway": "footway"}))
    given = {"graph": path, "agents": 1, "sites": {"lon": [A[0]], "lat": [A[1]]}}
    summary = solve(
        "placement", demand={"lon": [B[0]], "lat": [B[1]]}, network_type="drive", **given
    ).summary()
    assert summary.to_dict()["objective"] == pytest.approx(LONG)


def test_an_edge_list_without_lengths_is_measured_by_its_shapes(write):
    ends = write("a.csv", "from,to,from_x,from_y,to_x,to_y,oneway\np,q,0,0,30,40,yes\nr,q,30,52,30,40,no\n")
    assert read_network(ends).distances().tolist() == [[0, 50, 62], [np.inf, 0, 12], [np.inf, 12, 0]]
    degrees = write("b.csv", "u,v,lat1,lon1,lat2,lon2\np,q,45.1,2.3,45.1,2.305\n")
    assert read_network(degrees).distances().max() == pytest.approx(SHORT)
    rows = 'u,v,wkt\np,q,"LINESTRING (30 40, 0 0)"\nq,r,"MULTILINESTRING ((30 40, 30 50, 32 50))"\n'
    streets = read_network(write("c.csv", rows))  # the first is drawn backward
    assert (streets.distances().max(), streets.xy.tolist()) == (62, [[0, 0], [30, 40], [32, 50]])


def test_costs_in_degrees_give_way_to_metres(write):
    rows = "source,target,cost,reverse_cost,length_m\n1,2,0.004,-0.004,310\n2,3,0.003,0.003,333\n"
    path, closed = write("a.csv", rows), "unreachable=-1"
    assert read_network(path, closed).distances()[[0, 2], [2, 0]].tolist() == [643, np.inf]
    assert read_network(path, f"{closed},distance=cost").distances()[0, 2] == 0.007
    with pytest.warns(InputWarning, match="may be degrees"):
        read_network(write("b.csv", rows.replace("length_m", "gid")), closed)
    line = shapely.LineString([A, B])
    path = write("c.csv", f'source,target,cost,reverse_cost,the_geom\n1,2,0.005,-1,"{line}"\n')
    assert trips(path, system=CRS(4326)) == [SHORT, np.inf]
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert trips(path) == [SHORT, np.inf]
    assert "looks like longitude" in str(caught[0].message)


def test_a_layer_whose_columns_name_the_ends_is_measured_too(write):
    path = write("s.geojson", layer({"a": 1, "b": 2}, {"a": 1, "b": 3}, lines=([A, B], [A, C])))
    assert read_network(path, "site=a,point=b").distances()[0, 1] == pytest.approx(SHORT)


def test_openstreetmap_s_own_file_gets_the_command_that_converts_it(write):
    with pytest.raises(InputError, match=r"ogr2ogr streets\.gpkg map\.xml lines"):
        read_network(write("map.xml", "<?xml version='1.0'?>\n<!-- a town -->\n<osm version='0.6'></osm>"))
