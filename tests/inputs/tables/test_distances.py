import numpy as np
import pytest

from marls_envs.inputs import InputWarning, read_distances, read_graph

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")

INF = float("inf")
MATRIX = [[1.5, 2, INF], [4, 0, 6]]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("site,point,distance\n007,a,1.5\n007,b,2\n7,a,4\n7,b,0\n7,c,6\n", None),
        ("Km;Customer;Store\n1,5;a;007\n2;b;007\n;c;007\n4;a;7\n0;b;7\n6;c;7\n6;c;7\n", None),
        ("p,q,r\n007,a,1.5\n007,b,2\n7,a,4\n7,b,0\n7,c,6\n", "site=p,point=q,distance=r"),
        ("007 a 1.5\n007 b 2\n7 a 4\n7 b 0\n7 c 6\n", "site=1,point=2,distance=3"),
        ("Drive times\n\nsite,a,b,c\n007,1.5,2,\n7,4,0,6\n", None),
        ("point,007,7\na,1.5,4\nb,2,0\nc,NA,6\n", None),
        (",007,7\na,1.5,4\nb,2,0\nc,inf,6\n", "point=1"),
        ("site,a,b,c,\n007,1.5,2,,\n7,4,0,6,\n", None),
        ("a,b,c,Site\n1.5,2,,007\n4,0,6,7\n", None),
        ("    a b c\n007 1.5 2 -\n7 4 0 6\n", "site=1"),
    ],
)
def test_every_layout_gives_the_same_matrix(write, content, columns):
    table = read_distances(write("d.csv", content), columns)
    assert (table.sites, table.points, table.matrix.tolist()) == (("007", "7"), ("a", "b", "c"), MATRIX)


@pytest.mark.parametrize(
    "content", [",a,b,c\nStore A,1.5,2,\nMill lane,4,0,6\n", "1.5,2,inf\n4,0,6\n", "1.5,2,\n4,0,6\n"]
)
def test_a_matrix_that_does_not_say_which_way_it_runs(write, content):
    with pytest.warns(InputWarning, match="rows are read as sites"):
        assert read_distances(write("d.csv", content)).matrix.tolist() == MATRIX


def test_a_matrix_with_weights_has_a_row_for_each_point(write):
    table = read_distances(write("d.csv", "id,weight,s,t\na,10,1,2\nb,20,3,4\n"))
    assert (table.matrix.tolist(), table.weights.tolist()) == ([[1, 3], [2, 4]], [10, 20])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("site,point,distance\ns,a,1\ns,a,2\n", "line 3: .* another distance on line 2"),
        ("site,point,distance,weight\ns,a,1,5\nt,a,2,6\n", "line 3: this point has another weight on line 2"),
        ("site,point,distance\ns,a,-1\n", "line 2: the distance -1 is negative"),
        ("site,point,distance\ns,a,1\n,b,1\n", "line 3: an id is missing"),
        ("site,point,distance,time\ns,a,1,2\n", "could each be the distance"),
        ("p,q,r\n1,1,5\n1,2,6\n", "line 3: read as a matrix, the file has the id '1' twice"),
    ],
)
def test_bad_distances(write, content, complaint):
    with pytest.raises(ValueError, match=complaint):
        read_distances(write("d.csv", content))


def test_the_last_repeated_or_library_edge_counts(write):
    graph = read_graph(write("g.txt", " 4 3 2 \r\n 1 2 5 \r\n 2 3 0\r\n 2 1 9"))
    assert (graph.nodes, graph.p) == (("1", "2", "3", "4"), 2)
    assert graph.distances()[0].tolist() == [0, 9, 9, INF]


def test_the_shortest_repeated_edge_of_a_list_counts(write):
    graph = read_graph(write("g.csv", "Source,Target,Length\n007,7,2\n7,007,5\n7,x,1\nx,x,4\n"))
    assert (graph.nodes, graph.p) == (("007", "7", "x"), None)
    assert graph.distances()[0].tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("content", "far"), [("1 2 5\n2 3 4\n3 4 1\n", 10), ("a b 5\nb c 4\n", 9), ("1 2\n2 3\n", 2)]
)
def test_an_edge_list_without_a_header(write, content, far):
    with pytest.warns(InputWarning, match="no header"):
        assert read_graph(write("g.txt", content)).distances()[0, -1] == far


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("3 1000000000 1\n1 2 5\n", "line 1: this line promises 1,000,000,000 edges, but 1 follow"),
        ("1000000000 1 1\n1 2 5\n", "the limit is 4,000,000"),
        ("3 2 1\n1 2 5\n2 4 5\n", "line 3: this edge names a vertex outside"),
        ("3 1 4\n1 2 5\n", "line 1: p is 4"),
        ("from,to,length\na,b,-1\n", "line 2: the length -1 is negative"),
        ("p,q,r\n1,2,3\n", "found no columns for the two ends"),
    ],
)
def test_bad_graphs(write, content, complaint):
    with pytest.raises(ValueError, match=complaint):
        read_graph(write("g.txt", content))


def test_public_distances(data):
    table = read_distances(next(data.glob("spopt/SF_network*")))
    assert (table.matrix.shape, table.weights.sum()) == ((16, 205), 955_113)
    assert (
        table.matrix[table.sites.index("Store_1"), table.points.index("060750602.00")] == 1783.0060465900299
    )


def test_public_graph_gives_its_published_optimum(data):
    distances = read_graph(data / "orlib/pmed1.txt").distances()
    assert distances[np.array([7, 13, 65, 91, 99]) - 1].min(axis=0).sum() == 5819
