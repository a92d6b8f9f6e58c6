"""Pads, heights, holds and times, against a simulation of the exported files."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import example, given
from hypothesis import strategies as st

from marls_agents import export
from marls_agents.results.flight import flown
from tests.outputs.exports import checker
from tests.outputs.exports.walks import GLOBE, SIDE, walked

PLANE, MIDDLE = checker.plane_at(*GLOBE.centre), SIDE**2 // 2
BACK = str.maketrans("udlr", "durl")


def flights_of(made, folder):
    return [checker.fly(file, PLANE) for file in export(made, folder / "a.waypoints").files]


@given(st.lists(st.text(".udlr", max_size=6), min_size=2, max_size=4), st.sampled_from([10, 30, 50]))
@example(["rrr", "rrr"], 30)
def test_the_summary_is_true_of_the_files(tmp_path_factory, outward, separation):
    walks = [walk + walk[::-1].translate(BACK) for walk in outward]
    made = walked(*walks, turn=0.4, ends=np.full(len(walks), MIDDLE), separation=separation)
    flights, said = flights_of(made, tmp_path_factory.mktemp("flights")), flown(made.mission())[1]
    assert [flight.seconds for flight in flights] == pytest.approx(said.seconds, abs=0.1)
    in_space, on_plane = checker.least_gaps(flights, PLANE(made.scene.position_of(MIDDLE)), said.home_radius)
    assert in_space > 4.9 and on_plane >= (np.inf if said.closest is None else said.closest) - 0.2


def test_a_drone_holds_where_its_team_mate_is_late_for_its_turns(tmp_path):
    # In steps the first has crossed the second's lane long before. Its stops bring them together.
    made = walked("rururrrr", "uuuuuuuuuu", starts=[MIDDLE - 3, MIDDLE + 7 * SIDE + 1], separation=35)
    careless = walked("rururrrr", "uuuuuuuuuu", starts=made.mdp.starts.tolist())
    assert made.summary().conflicts == 0
    assert checker.least_gaps(flights_of(careless, tmp_path))[1] < 35
    assert checker.least_gaps(flights_of(made, tmp_path))[1] >= 35
    assert flown(made.mission())[1].apart


def test_a_separation_that_no_hold_can_keep_is_not_promised(tmp_path):
    made = walked("rrrr", "llll", starts=[MIDDLE - 2, MIDDLE + 2 + SIDE], separation=30)
    notes = export(made, tmp_path / "a.waypoints").notes
    assert "the separation does not hold in flight: two drones come within 20 m" in notes


def test_pads_keep_out_of_a_zone_beside_the_start(tmp_path):
    made, zone = walked(*["r", "rr"] * 3), shapely.box(-40, -40, -1, 40)
    made.mdp = made.mdp.replace(scene=replace(made.scene, zones=((shapely.get_coordinates(zone),),)))
    flights = flights_of(made, tmp_path)
    assert min(flight.points[:, 0].min() for flight in flights) > -0.01
    assert [flight.points[:, 2].max() for flight in flights] == [50, 55, 60, 65, 70, 75]
    assert checker.least_gaps(flights)[0] > 4.9
