"""Tables in memory are read by the same rules as files."""

import numpy as np
import pytest

from marls_envs.inputs import InputError, InputWarning, read_distances, read_graph, read_points
from marls_envs.inputs.tables.table import is_table, source_file
from marls_envs.inputs.tables.weights import read_weights

pytestmark = pytest.mark.filterwarnings("error")

TOWNS = {"name": ["a", "b", "c"], "x": [0.1 + 0.2, 1.234, 1e-300], "y": [5, 6, 7], "pop": [12.345, 1, 2]}


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.fixture
def gpd():
    return pytest.importorskip("geopandas")


@pytest.fixture(params=["dict", "records", "frame"])
def table(request):
    if request.param == "frame":
        return request.getfixturevalue("pd").DataFrame
    if request.param == "records":
        return lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns))
    return dict


def test_points_keep_their_exact_values(table):
    points = read_points(table(TOWNS))
    assert is_table(table(TOWNS))
    assert points.xy.T.tolist() == [TOWNS["x"], TOWNS["y"]]
    assert (points.weights.tolist(), points.ids) == (TOWNS["pop"], ("a", "b", "c"))
    assert read_points(points) is points and not is_table(points) and not is_table(points.xy)


def test_messages_count_rows_under_the_given_name(table):
    with pytest.raises(InputError, match=r"^demand, row 2: the weight -4 is negative$"):
        read_points(table(TOWNS | {"pop": [1, -4, 2]}), name="demand")
    with pytest.warns(InputWarning, match="^the points: left out 1 row without coordinates, on row 3$"):
        assert len(read_points(table({"x": [0, 1, np.nan], "y": [0, 1, np.nan]}))) == 2


def test_distances_graphs_and_weights(table):
    edges = table({"from": [7, 7, 8], "to": [8.0, 9.0, 9.0], "length": [1.5, 9.0, 2.25]})
    graph = read_graph(edges)
    assert graph.nodes == ("7", "8", "9") and graph.distances()[0].tolist() == [0, 1.5, 3.75]
    assert read_weights(table({"id": [9, 7], "pop": [2, 3]}), graph.nodes).places.tolist() == [2, 0]
    times = read_distances(table({"site": ["A", "B"], "p": [1.5, np.inf], "q": [np.nan, 4]}))
    assert times.matrix.tolist() == [[1.5, np.inf], [np.inf, 4]]
    assert read_graph(graph) is graph and read_distances(times) is times


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ({"x": [1, 2], "y": [1]}, "'y' has 1 value, but 'x' has 2"),
        ({"x": 1, "y": 2}, "a value for each row"),
        ({"x": [], "y": []}, "empty"),
        (3, "not int"),
    ],
)
def test_what_is_no_table_is_refused(value, cause):
    with pytest.raises(InputError, match=cause):
        read_points(value)


def test_an_index_gives_ids_if_it_means_something(pd):
    frame = pd.DataFrame(TOWNS).rename(columns={"name": "town"})
    assert read_points(frame.drop(columns="town")).ids == ("1", "2", "3")
    assert read_points(frame.set_index("town")).ids == ("a", "b", "c")
    assert read_weights(frame.set_index("town")["pop"], ["c", "b", "a"]).places.tolist() == [2, 1, 0]
    matrix = pd.DataFrame([[1, 2], [3, 4]], pd.Index([10, 20], name="site"), ["p", "q"])
    assert read_distances(matrix).sites == ("10", "20")


def test_nullable_columns_keep_long_ids(pd):
    frame = pd.DataFrame({"id": pd.array([2**60 + 1, None], "Int64"), "x": [0, 1], "y": [0, 1]})
    assert read_points(frame).ids == (str(2**60 + 1), "row 2")


def test_a_geodataframe_is_read_in_its_own_system(gpd):
    places = gpd.points_from_xy([13.3, 13.4], [52.5, 52.6])
    frame = gpd.GeoDataFrame({"population": [3, 4]}, geometry=places, crs=4326).to_crs(25833)
    for shapes in (frame, frame.set_geometry(frame.buffer(50)), frame.geometry):
        points = read_points(shapes)
        assert points.lonlat
        np.testing.assert_allclose(points.xy, [[13.3, 52.5], [13.4, 52.6]], atol=1e-8)
    assert read_points(frame).weights.tolist() == [3, 4]
    assert not read_points(frame.set_crs(None, allow_override=True)).lonlat


def test_the_file_behind_a_sheet(tmp_path):
    assert source_file(f"{tmp_path}/study.xlsx:Demand 2030") == tmp_path / "study.xlsx"
    assert source_file(tmp_path / "a:b.csv") == tmp_path / "a:b.csv"
