"""Tables as other programs write them: every column and cell is used, or else accounted for."""

import datetime
import json
import re
import zipfile
from itertools import combinations

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_envs.inputs import InputError, InputWarning, read_distances, read_graph, read_points
from marls_envs.inputs.tables.weights import read_weights
from tests.effort import examples

pytestmark = pytest.mark.filterwarnings("error")

INF = float("inf")
TIMES = [[5, 25, 7], [12, 9, 30]]
ROADS = [[0, 4, 9], [4, 0, 6], [9, 6, 0]]


def settled(read, warning, *sources):
    """Read with just one warning. Every setting that it offers must silence it; the first reading is kept."""
    with pytest.warns(InputWarning, match=warning) as caught:
        result = read(*sources)
    [message] = [str(each.message) for each in caught]
    offers = [offer for offer in re.findall("columns='([^']*)'", message) if "HEADER" not in offer]
    assert offers
    for offer in offers:
        read(*sources, offer)
    return result


def long_table(header, row):
    pairs = [(s, p, TIMES[i][j]) for i, s in enumerate("AB") for j, p in enumerate("pqr")]
    return "\n".join([header, *(row.format(s=s, p=p, d=d, n=n + 1) for n, (s, p, d) in enumerate(pairs))])


@pytest.mark.parametrize(
    "content",
    [
        long_table(
            "OID_,Name,OriginID,DestinationID,DestinationRank,Total_Time,Shape_Length",
            "{n},x,{s},{p},{n},{d},{n}",
        ),
        long_table("OBJECTID,IN_FID,NEAR_FID,NEAR_DIST,NEAR_RANK", "{n},{s},{p},{d},{n}"),
        long_table("InputID,TargetID,Distance", "{s},{p},{d}"),
        long_table("origin_id,destination_id,entry_cost,network_cost,total_cost", "{s},{p},1,{n},{d}"),
        long_table("start_vid,end_vid,agg_cost", "{s},{p},{d}"),
        long_table(",from_id,to_id,travel_time_p50", "{n},{s},{p},{d}"),
        long_table("from_id,from_lat,from_lon,to_id,to_lat,to_lon,miles", "{s},1,2,{p},3,4,{d}"),
        long_table("origin,facility,seconds", "{p},{s},{d}"),
        long_table("customer,destination,km", "{p},{s},{d}"),
        long_table("site,point,duration", "{s},{p},0 days 00:{d:02}:00"),
        long_table("site\tpoint\ttime", "{n}\t{s}\t{p}\t{d}"),
        ",site,p,q,r\n0,A,5,25,7\n1,B,12,9,30\n",
        ",km,km,km\npoint,p,q,r\nsite,,,\nA,5,25,7\nB,12,9,30\n",
        "Unnamed: 0,site,p,q,r\n0,A,5,25,7\n1,B,12,9,30\n",
        "site,address,p,q,r\nA,Mill lane,5,25,7\nB,High street,12,9,30\n",
        "customer,total_pop,A,B\np,3,5,12\nq,1,25,9\nr,2,7,30\n",
    ],
)
def test_known_layouts_of_distances_are_read_quietly(write, content):
    table = read_distances(write("d.csv", content))
    assert (table.sites, table.points, table.matrix.tolist()) == (("A", "B"), ("p", "q", "r"), TIMES)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (long_table("site,point,Fahrzeit", "{s},{p},{d}"), "'Fahrzeit' is read as the distance"),
        ("site,lat,lon,p,q,r\nA,1,2,5,25,7\nB,3,4,12,9,30\n", "left out 'lat', 'lon'"),
        ("site,p,q,r,Remarks\nA,5,25,7,checked\nB,12,9,30,\n", "left out 'Remarks'"),
        ("site,p,q,r,capacity\nA,5,25,7,1\nB,12,9,30,2\n", "left out 'capacity'"),
        ("point,households,A,B\np,3,5,12\nq,1,25,9\nr,2,7,30\n", "left out 'households'"),
        ("point,pop2010,pop2020,A,B\np,3,3,5,12\nq,1,1,25,9\nr,2,2,7,30\n", "left out 'pop2010', 'pop2020'"),
        ("Sum of km,Column Labels,,\nRow Labels,1,2,3\nA,5,25,7\nB,12,9,30\n", "rows are read as sites"),
        ("V1,V2,V3\n5,25,7\n12,9,30\n", "read as sites and"),
        ("p\tq\tr\nA\t5\t25\t7\nB\t12\t9\t30\n", "rows are read as sites"),
    ],
)
def test_guesses_about_distances_can_be_settled(write, content, warning):
    assert settled(read_distances, warning, write("d.csv", content)).matrix.tolist() == TIMES


@pytest.mark.parametrize(
    "content",
    [
        "site,p,q,r,Total\nA,5,25,7,37\nB,12,9,30,51\nTotal,17,34,37,88\n",
        "site,p,q,r,All\nA,5,25,7,12.33\nB,12,9,30,17\nAll,8.5,17,18.5,14.67\n",
        "site,p,q,r,Min\nA,5,25,7,5\nB,12,9,30,9\n",
        "site,p,q,r\nTotal,17,34,37\nA,5,25,7\nB,12,9,30\n",
        long_table("site,point,km", "{s},{p},{d}") + "\nTotal,,88",
    ],
)
def test_totals_are_no_places(write, content):
    with pytest.warns(InputWarning, match="holds totals"):
        assert read_distances(write("d.csv", content)).matrix.tolist() == TIMES


def test_a_place_may_be_called_total(write):
    assert read_distances(write("d.csv", "site,p,Total\nShell,1,8\nTotal,3,2\n")).matrix.shape == (2, 2)
    assert len(read_distances(write("d.csv", "site,point,km\nBP,p,1\nEsso,p,2\nTotal,p,3\n")).sites) == 3
    assert len(read_points(write("p.csv", "name,x,y,weight\nBP,4,1,1\nEsso,2,7,2\nTotal,9,3,3\n"))) == 3


def test_a_place_may_be_called_depot_or_w(write):
    assert read_distances(write("d.csv", "point,N,S,W\np,1,2,3\n")).sites == ("N", "S", "W")
    table = read_distances(write("d.csv", "Ort,Store,Mill\nQuay,1,2\nDepot,3,4\nFarm,5,6\n"), "site=1")
    assert (table.sites, table.points) == (("Quay", "Depot", "Farm"), ("Store", "Mill"))


def test_a_first_column_that_may_be_ids_or_distances(write):
    path = write("d.csv", "North,Mill,Quay\n5,25,7\n12,9,30\n")
    assert settled(read_distances, "id=none", path).sites == ("5", "12")
    assert read_distances(path, "site=1,id=none").matrix.tolist() == TIMES


def test_a_header_of_numbers_is_no_row_of_distances(write):
    assert read_distances(write("d.csv", "0,1\n5.5,2.5\n1.5,8.0\n"), "site=1").matrix.tolist() == [
        [5.5, 2.5],
        [1.5, 8],
    ]
    for header in ("0,1,2", "10115,10117,10119", "North,Mill,Quay"):
        table = read_distances(write("d.csv", f"{header}\n0,4,9\n4,0,6\n9,6,0\n"))
        assert table.matrix.tolist() == ROADS and table.sites == tuple(header.split(","))
    assert len(read_distances(write("line.csv", "0,1,2\n1,0,1\n2,1,0\n")).sites) == 3
    with pytest.raises(InputError, match="could be ids or distances"):
        read_distances(write("d.csv", "Lager,101,102\nA,5,25\nB,12,9\n"))
    assert read_distances(write("d.csv", "Lager,101,102\nA,5,25\nB,12,9\n"), "site=Lager").points == (
        "101",
        "102",
    )


@pytest.mark.parametrize(
    "content",
    [
        "site,A,B,C\nA,0,4,9\nB,,0,6\nC,,,0\n",
        "site,A,B,C\nA,-,-,-\nB,4,-,-\nC,9,6,-\n",
        "site,A,B,C\nA,0,4,9\nB,0,0,6\nC,0,0,0\n",
        "site,A,B,C\nA,0\nB,4,0\nC,9,6,0\n",
        "site,B,C\nA,4,9\nB,,6\n",
        "site,A,B,C\nA,NA,4,9\nB,4,NA,6\nC,9,6,NA\n",
        "from,to,km\nA,B,4\nA,C,9\nB,C,6\n",
        "from,to,km\n1,2.0,4\n1,3.0,9\n2,1.0,4\n2,3.0,6\n3,1.0,9\n3,2.0,6\n",
    ],
)
def test_a_missing_triangle_or_diagonal(write, content):
    table = settled(read_distances, "gaps=fill", write("d.csv", content))
    order = np.ix_(np.argsort(table.sites), np.argsort(table.points))
    assert table.matrix[order].tolist() == ROADS


def test_filling_gaps_adds_no_sites(write):
    path = write("d.csv", "site,A,B,C\nA,,4,9\nB,4,,6\n")
    assert settled(read_distances, "to itself", path).matrix.tolist() == ROADS[:2]
    assert read_distances(path, "gaps=fill").matrix.tolist() == ROADS[:2]


def test_gaps_between_places_that_only_share_numbers_stay(write):
    table = read_distances(write("d.csv", "site,point,km\n1,2,5\n1,3,4\n2,1,9\n2,4,1\n"))
    assert np.isinf(table.matrix).sum() == 4


@examples(25)
@given(st.integers(3, 7), st.randoms(use_true_random=False))
def test_each_pair_once_in_any_order_is_the_whole_table(count, rng):
    lengths = {pair: rng.randint(1, 50) for pair in combinations("ABCDEFG"[:count], 2)}
    rows = rng.sample([(*rng.sample(pair, 2), km) for pair, km in lengths.items()], len(lengths))
    table = read_distances(
        dict(zip(("site", "point", "km"), zip(*rows, strict=True), strict=True)), "gaps=fill"
    )
    assert table.matrix.shape == (count, count)
    for (i, j), km in np.ndenumerate(table.matrix):
        assert km == lengths.get(tuple(sorted((table.sites[i], table.points[j]))), 0)


@pytest.mark.parametrize(
    "marker", ["999", "99999", "1000000", "4294967295", "3.4028235e38", "1.7976931348623157e308"]
)
def test_a_large_stand_in_for_no_route(write, marker):
    path = write("d.csv", f"site,p,q\nA,5,{marker}\nB,12,9\n")
    assert settled(read_distances, "no route", path).matrix[0, 1] == float(marker)
    assert read_distances(path, f"unreachable={marker}").matrix[0, 1] == INF


def test_other_stand_ins_for_no_route(write):
    assert (
        settled(read_distances, "no route", write("d.csv", "site,p,q\nA,5,-9999\nB,12,9\n")).matrix[0, 1]
        == INF
    )
    assert read_distances(write("d.csv", "site,p,q\nA,500,999\nB,812,9\n")).matrix[0, 1] == 999
    with pytest.raises(InputError, match=r"line 2: the distance -2\.5 is negative"):
        read_distances(write("d.csv", "site,p,q\nA,5,-2.5\nB,12,9\n"))
    path = write("d.csv", "site,A,B,C,D\nA,0,4,0,0\nB,4,0,6,0\nC,0,6,0,2\nD,0,0,2,0\n")
    assert settled(read_distances, "zeros", path).matrix[0].tolist() == [0, 4, 0, 0]
    assert read_distances(path, "unreachable=0").matrix[0].tolist() == [0, 4, INF, INF]


def test_more_origins_than_destinations(write):
    path = write("d.csv", long_table("to_id,from_id,travel_time", "{s},{p},{d}"))
    assert settled(read_distances, "turn it round", path).sites == ("p", "q", "r")
    assert read_distances(path, "site=to_id").matrix.tolist() == TIMES


def test_a_number_that_goes_with_each_point_is_noticed(write):
    path = write("d.csv", "site,point,km,trips,toll\nA,p,1,5,1\nA,q,2,7,2\nB,p,3,5,3\nB,q,4,7,4\n")
    assert read_distances(path).unused == ("trips",)


@pytest.mark.parametrize(
    "content",
    [
        "u,v,key,oneway,length\n1,2,0,True,4\n2,3,0,False,6\n3,2,0,False,6\n",
        "from,to,miles,oneway\n2,1,4,-1\n2,3,6,\n",
        "FNODE_,TNODE_,Shape_Leng,ONEWAY\n2,1,4,TF\n2,3,6,\n1,3,1,N\n",
        "source,target,drive_time,oneway\n2,1,4,T\n2,3,6,B\n",
        "source,target,cost,reverse_cost,length\n1,2,4,-1,9\n2,3,6,6,9\n",
    ],
)
def test_one_way_edges(write, content):
    graph = read_graph(write("e.csv", content), "unreachable=-1")
    order = np.argsort(graph.nodes)
    assert graph.distances()[np.ix_(order, order)].tolist() == [[0, 4, 10], [INF, 0, 6], [INF, 6, 0]]
    assert "one-way" in graph.notes[0]


def test_a_list_of_arcs_without_a_one_way_column(write):
    path = write("e.csv", "from,to,length\na,b,1\nb,a,5\nb,c,1\nc,b,1\n")
    assert settled(read_graph, "once each way", path).distances()[1, 0] == 1
    assert read_graph(path, "oneway=yes").distances()[1, 0] == 5
    path = write("e.csv", "from,to,length,oneway\na,b,1,perhaps\n")
    with pytest.raises(InputError, match="line 2: 'perhaps' in column 'oneway'"):
        read_graph(path)
    assert read_graph(path, "oneway=no").distances()[1, 0] == 1


def test_edges_whose_numbers_go_unused(write):
    path = write("e.csv", "edge_id,from,to,Fahrzeit\n1,a,b,3\n2,b,c,4\n")
    assert settled(read_graph, "numbers in 'Fahrzeit' are not used", path).distances()[0, 2] == 2


def test_ids_that_went_through_floats(write):
    assert read_graph(write("e.csv", "from,to\n1,2.0\n2,007\n7,1.0\n")).nodes == ("1", "2", "007", "7")
    assert read_graph(write("e.csv", "from,to\n1.0,1.1\n")).nodes == ("1.0", "1.1")
    assert read_weights(write("w.csv", "id,pop\n2.0,5\n"), ["1", "2"]).places.tolist() == [1]
    with pytest.raises(InputError, match="though '06001' is"):
        read_weights(write("w.csv", "id,pop\n6001,5\n"), ["06001"])


@pytest.mark.parametrize(
    "content",
    [
        "id,calls\nq,7\np,30\n",
        "tract,POP20,area\nq,7,1.5\np,30,2\n",
        "ID,NAME,population\n1,q,7\n2,p,30\n",
        "GEO_ID,B01003_001E\nGeography,Estimate!!Total\nq,7\np,30\n",
        '"","point","n"\n"1","q",7\n"2","p",30\n',
    ],
)
def test_a_table_that_is_given_for_its_weights(write, content):
    rows = read_weights(write("w.csv", content), ["p", "q"])
    assert (rows.places.tolist(), rows.weights.tolist()) == ([1, 0], [7, 30])


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        ("q,7\np,30\n", [7, 30]),
        ("id,lat,lon,calls\nq,1,1,7\np,2,2,30\n", [7, 30]),
        ("id,men,women\nq,7,1\np,3,2\n", [1, 1]),
    ],
)
def test_doubtful_weights(write, content, weights):
    assert (
        settled(read_weights, "weight=none", write("w.csv", content), ["p", "q"]).weights.tolist() == weights
    )


@pytest.mark.parametrize(
    ("header", "weight", "unused"),
    [
        ("TotalPop", 12, ()),
        ("pop_2020", 12, ()),
        ("probability", 12, ()),
        ("pop_density", 2, ("pop_density",)),
        ("zip", 2, ()),
    ],
)
def test_only_a_plain_weight_is_taken(write, header, weight, unused):
    path = write("p.csv", f"x,y,{header}\n0,0,5\n1,1,7\n")
    assert (read_points(path).weights.sum(), read_points(path).unused) == (weight, unused)
    assert (
        read_points(path, "weight=none").weights.sum()
        == read_points(path, f"ignore={header}").weights.sum()
        == 2
    )


@pytest.mark.parametrize(
    ("header", "cells", "weights"),
    [
        ("Einwohner", ("3.417", "88"), [3417, 88]),
        ("demand", ("1.250", "640"), [1250, 640]),
        ("population", ("3.417", "1.205"), [3.417, 1.205]),
    ],
)
def test_points_that_may_mark_thousands(write, header, cells, weights):
    path = write("p.csv", "lat,lon,{}\n48.137,11.575,{}\n48.25,11.6,{}\n".format(header, *cells))
    assert settled(read_points, "thousands=point", path).weights.tolist() == weights
    grouped = read_points(path, "thousands=point")
    assert grouped.xy[0].tolist() == [11.575, 48.137] and grouped.weights[0] == int(cells[0].replace(".", ""))
    assert read_points(path, "thousands=none").weights[0] == float(cells[0])


def test_decimals_of_three_places_stay_decimals(write):
    assert read_points(write("p.csv", "x,y,weight\n0,0,1.250\n1,1,2\n")).weights.tolist() == [1.25, 2]
    assert read_points(write("p.csv", 'x,y,weight\n0,0,"1,250"\n'), "thousands=comma").weights.tolist() == [
        1250
    ]


@pytest.mark.parametrize(
    ("stray", "warning"),
    [("0,0", "0, 0 is far"), ("-3.7,40.4", "axes swapped"), ("-40.4,-3.7", "sign changed")],
)
def test_a_stray_point_is_named(write, stray, warning):
    city = "".join(f"40.4{n},-3.7{n}\n" for n in range(6))
    with pytest.warns(InputWarning, match=f"line 8: .*{warning}"):
        assert len(read_points(write("p.csv", f"lat,lon\n{city}{stray}\n"))) == 7


def test_the_origin_may_be_a_place(write):
    assert len(read_points(write("p.csv", "lat,lon\n0,0\n0,10\n10,0\n"))) == 3
    with pytest.warns(InputWarning, match="line 2: 0, 0"):
        read_points(write("p.csv", "x,y\n0,0\n440100,4474000\n441000,4475500\n"))


def test_a_census_gazetteer(write):
    points = read_points(
        write("p.txt", "GEOID20\tALAND20\tINTPTLAT20\tINTPTLON20  \n0601\t35\t+37.86\t-122.23\n")
    )
    assert (points.ids, points.xy.tolist(), points.unused) == (("0601",), [[-122.23, 37.86]], ())


def test_files_joined_end_to_end(write):
    with pytest.warns(InputWarning, match="header where it comes again, on line 3"):
        assert read_graph(write("e.csv", "from,to\na,b\nfrom,to\nb,c\n")).nodes == ("a", "b", "c")


def crs(name):
    return {"type": "name", "properties": {"name": name}}


@pytest.mark.parametrize(
    "name",
    [
        "http://www.opengis.net/def/crs/EPSG/0/3857",
        "urn:ogc:def:crs,crs:EPSG::3857,crs:EPSG::5773",
        "urn:ogc:def:crs:EPSG:6.18:3857",
        "epsg:3857",
    ],
)
@pytest.mark.parametrize("holder", ["collection", "feature", "geometry"])
def test_the_forms_of_a_crs(write, name, holder):
    parts = {"geometry": {"type": "Point", "coordinates": [1113194.9079, 0.0]}}
    parts["feature"] = {"type": "Feature", "geometry": parts["geometry"]}
    parts["collection"] = {"type": "FeatureCollection", "features": [parts["feature"]]}
    parts[holder]["crs"] = crs(name)
    assert read_points(write("a.json", json.dumps(parts["collection"]))).xy[0] == pytest.approx([10, 0])


def test_a_crs_that_does_not_fit(write):
    point = {"type": "Point", "coordinates": [10.5, 50.5]}
    with pytest.warns(InputWarning, match="look like degrees"):
        read_points(write("a.json", json.dumps(point | {"crs": crs("EPSG:32632")})))
    with pytest.raises(InputError, match="several systems"):
        read_points(
            write("a.json", json.dumps([point | {"crs": crs(f"EPSG:{code}")} for code in (4326, 3857)]))
        )


@pytest.fixture
def book(tmp_path):
    """Save rows as a workbook, after an optional change to the sheet."""

    def save(rows, change=lambda sheet: None):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        change(workbook.active)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_merged_cells_and_durations(book):
    rows = [
        ["site", "point", "time"],
        [7, "p", datetime.time(0, 5, 30)],
        [None, "q", datetime.timedelta(hours=25)],
    ]
    table = read_distances(book(rows, lambda sheet: sheet.merge_cells("A2:A3")))
    assert table.matrix.tolist() == [[5.5, 1500]] and "in minutes" in table.notes[0]
    with pytest.raises(InputError, match="line 3: column 'weight' has no value"):
        read_points(book([["x", "y", "weight"], [0, 0, 9], [1, 1]], lambda sheet: sheet.merge_cells("C2:C3")))


@pytest.mark.parametrize(
    ("hide", "warning"),
    [
        (lambda sheet: sheet.row_dimensions[3], "hidden or filtered row .* line 3"),
        (lambda sheet: sheet.column_dimensions["C"], "hidden column 'q'"),
    ],
)
def test_what_a_sheet_hides(book, hide, warning):
    path = book(
        [["site", "p", "q"], ["A", 1, 2], ["B", 3, 4]], lambda sheet: setattr(hide(sheet), "hidden", True)
    )
    with pytest.warns(InputWarning, match=warning):
        assert read_distances(path).matrix.shape == (2, 2)


@pytest.mark.parametrize(("stored", "value"), [(b"<v />", None), (b"<v>0</v>", None), (b"<v>6</v>", 6)])
def test_formulas_need_stored_values(book, stored, value):
    path = book([["site", "p", "q"], ["A", 3, "=2*B2"]])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, re.sub(rb"<v ?/>|<v></v>", stored, content))
    if value is None:
        with pytest.raises(InputError, match="line 2: column 'q' has formulas without stored values"):
            read_distances(path)
    else:
        assert read_distances(path).matrix.tolist() == [[3, value]]
    assert read_distances(path, "ignore=q").matrix.tolist() == [[3]]


def test_a_sheet_by_name(book):
    def add_sites(sheet):
        sites = sheet.parent.create_sheet("Sites 2030")
        sites.append(["x", "y"])
        sites.append([5, 6])

    path = book([["x", "y"], [1, 2]], add_sites)
    assert read_points(f"{path}:sites 2030").xy.tolist() == [[5, 6]]
    with pytest.raises(InputError, match="no sheet 'Sites': did you mean 'Sites 2030'"):
        read_points(f"{path}:Sites")


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 4", "4 km"])
def test_a_faulty_cell_does_not_hide_its_column(write, cell):
    with pytest.raises(InputError, match=r"line 2: .* in column 'miles'"):
        read_graph(write("e.csv", f"from,to,miles\nA,B,{cell}\nB,C,3\n"))
    with pytest.raises(InputError, match=r"line 2: .* in column 'calls'"):
        read_weights(write("w.csv", f"id,calls\np,{cell}\nq,3\n"), ["p", "q"])
    assert read_points(write("p.csv", f"x,y,total_pop\n0,0,{cell}\n1,1,3\n")).unused == ("total_pop",)


def test_names_that_differ_by_accident(write):
    with pytest.warns(InputWarning, match="'Mill' and 'MILL' are read as two places"):
        read_graph(write("e.csv", "from,to\nQuay,Mill\nMILL,Farm\n"))
