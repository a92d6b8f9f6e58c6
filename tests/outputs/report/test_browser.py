from dataclasses import replace

import numpy as np
import pytest

from marls_agents import gpo, write_report
from marls_agents.experiments.analysis.report import comparison_report
from marls_agents.outputs.report import map_data
from marls_envs.render.palette import AREA, CONFLICT, WALL, ZONE, agent_colours
from marls_envs.tasks import facility_placement, map_exploration
from tests.outputs.exports.walks import SIDE, walked
from tests.render.scenes import NAMES, SCENES, corridor, planned, survey

# For each column of the canvas, how many pixels have exactly this colour.
COUNT_COLOUR = """(canvas, [red, green, blue]) => {
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const counts = Array(canvas.width).fill(0);
  for (let at = 0; at < data.length; at += 4) {
    const same = data[at] === red && data[at + 1] === green && data[at + 2] === blue && data[at + 3] === 255;
    if (same) counts[(at / 4) % canvas.width]++;
  }
  return counts;
}"""


@pytest.fixture
def report_on(visit, tmp_path):
    def opened(plan, width=1200):
        write_report(plan, tmp_path / "report.html")
        return visit(tmp_path / "report.html", width)

    return opened


def pixels(page, colour, holder="#routes"):
    return page.locator(f"{holder} canvas").evaluate(COUNT_COLOUR, list(colour))


def agent_column(page):
    counts = pixels(page, agent_colours(1)[0])
    assert max(counts) > 8
    return counts.index(max(counts)) * 7 // len(counts)


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("name", SCENES)
def test_every_scene_loads_cleanly_on_a_phone_and_draws_every_agent(name, report_on):
    page = report_on(planned(name), width=360)
    assert fits_the_screen(page)
    for colour in agent_colours(planned(name).mdp.n_agents):
        assert sum(pixels(page, colour)) > 20
    assert not any(
        word in page.inner_text("main").split() for word in ("NaN", "nan", "undefined", "None", "inf")
    )


def test_the_slider_moves_the_agent_by_keyboard(report_on):
    page = report_on(gpo(corridor()))
    assert (agent_column(page), page.inner_text("#status")) == (6, "Step 6: 100% covered")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("Home")
    assert (agent_column(page), page.inner_text("#status")) == (0, "Step 0: 0% covered")
    for column in 1, 2, 3:
        page.keyboard.press("ArrowRight")
        assert agent_column(page) == column


def test_play_runs_to_the_end(report_on):
    page = report_on(gpo(corridor()))
    page.fill("#step", "4")
    assert agent_column(page) == 4
    page.press("#play", "Enter")
    page.wait_for_selector("#status:has-text('Step 6')")
    page.wait_for_selector("#play:has-text('Play')")
    assert agent_column(page) == 6


def test_the_map_zooms_pans_and_survives_a_collapsed_window(report_on):
    page = report_on(gpo(corridor()))
    page.fill("#step", "0")
    page.press("#routes canvas", "+")
    assert max(pixels(page, agent_colours(1)[0])) < 8
    for _ in range(7):
        page.press("#routes canvas", "ArrowLeft")
    assert max(pixels(page, agent_colours(1)[0])) > 8
    page.press("#routes canvas", "-")
    for display in "none", "":
        page.evaluate(
            "how => { document.body.style.display = how; dispatchEvent(new Event('resize')) }", display
        )
    assert agent_column(page) == 0


def test_choosing_an_agent_fades_the_others(report_on):
    page = report_on(planned("town"))
    page.locator("#team button").nth(1).press("Space")
    first, second = (sum(pixels(page, colour)) for colour in agent_colours(2))
    assert first == 0 < second


def test_the_heat_map_and_its_twin_show_what_is_seen_and_what_is_left(report_on):
    options = {"starts": [(0, 0)], "radius": 1, "slip": 0, "horizon": 3, "n_agents": 1}
    page = report_on(gpo(map_exploration(map=["......."], **options)))
    for holder, colour, columns in (
        ("#heat", (31, 109, 184), {0, 1, 2, 3}),
        ("#left", (248, 156, 82), {4, 5, 6}),
    ):
        counts = pixels(page, colour, holder)
        assert {column for column in range(7) if counts[int((column + 0.5) * len(counts) / 7)]} == columns


def test_a_map_past_the_ceilings_is_drawn_in_blocks_and_says_so(report_on, monkeypatch):
    monkeypatch.setattr(map_data, "_MOST_ITEMS", 40)
    monkeypatch.setattr(map_data, "_MOST_WALL_CELLS", 40)
    mdp = map_exploration(map=["....####...."] * 12, starts=[(0, 0)], n_agents=1, horizon=2)
    page = report_on(gpo(mdp))
    assert "24 of the 96 items are drawn" in page.inner_text("main")
    # Nobody can get past the wall, so what lies behind it is out of sight, and not missed.
    for colour, columns in (WALL, {2, 3}), ((248, 156, 82), {0, 1}), ((141, 151, 165), {4, 5}):
        counts = pixels(page, colour, "#left")
        assert {column for column in range(6) if counts[int((column + 0.5) * len(counts) / 6)]} == columns


def test_an_area_is_drawn_with_its_zone_and_spoken_of_in_minutes_and_metres(report_on):
    page = report_on(survey())
    assert page.inner_text("h1").count("in 60 s") + page.inner_text("h1").count("In 60 s") == 1
    assert page.inner_text("#status").startswith("1:00 min, step ")
    assert "Minutes" in page.locator("[data-chart=steps] svg").text_content()
    assert {"area", "no-fly zone", "Hhome"} <= set(page.locator(".stage .key li").all_text_contents())
    facts = [
        text.replace("\N{NO-BREAK SPACE}", " ") for text in page.locator("#team small").all_inner_texts()
    ]
    assert " m in " in facts[0] and facts[0].endswith("limit 20 s · home 100%") and "limit" not in facts[1]
    area, zone = (np.flatnonzero(pixels(page, colour, "#left")) for colour in (AREA, ZONE))
    # In metres east, the area runs from 0 to 400 and the zone from 250 to 310.
    assert np.interp(zone[[0, -1]], area[[0, -1]], [0, 400]) == pytest.approx([250, 310], abs=5)


def test_a_meeting_is_marked_where_and_when_it_happens(report_on):
    page = report_on(walked("rrrr", "llll", starts=[7 * SIDE + 8, 7 * SIDE + 12], seconds=None))
    assert "1 meeting" in page.inner_text(".stage .key")
    assert "Meetings\n1\n" in page.inner_text("main")
    assert np.flatnonzero(counts := pixels(page, CONFLICT)).mean() / len(counts) == pytest.approx(
        10.5 / 15, abs=0.01
    )
    page.fill("#step", "1")
    assert not any(pixels(page, CONFLICT))


def test_markup_in_names_and_commands_shows_as_text(report_on):
    details = {
        "command": NAMES[1],
        "notes": NAMES,
        "inputs": [{"path": NAMES[0], "sha256": None}, NAMES[1]],
        "seed": 7,
    }
    page = report_on(replace(planned("table"), details=details))
    for holder in "#team", "#sites":
        assert sorted(page.locator(f"{holder} .name").all_inner_texts()) == sorted(NAMES)
    assert (page.inner_text("#command"), page.inner_text("#seed")) == (NAMES[1], "7")
    assert (page.locator("script").count(), page.locator("img:not(.still)").count()) == (2, 0)
    page = report_on(gpo(facility_placement(demand=[(0, 0)], demand_ids=NAMES[1:2], n_agents=1)))
    page.hover("#routes canvas")
    assert page.inner_text("#routes .tip").splitlines()[0] == NAMES[1]


def test_curves_of_learning_and_team_size_are_in_the_users_units(report_on):
    plan = planned("moving targets")
    learning = {"episodes": [1, 10, 200], "values": [0.5, 1, 2], "stderr": [0.1] * 3, "gpo": 2.5}
    sizes = [{"agents": count, "value": count / 2, "upper_bound": count} for count in (1, 2, 3)]
    page = report_on(replace(plan, details={"learning": learning, "team_sizes": sizes}))
    chart = page.locator("[data-chart=learning]")
    assert [chart.locator(part).count() for part in (".curve", ".band", ".level")] == [1, 1, 2]
    assert "GPO, with the model known: 150" in chart.inner_text()  # 60 targets
    cells = page.locator("[data-chart=sizes] td").all_text_contents()
    assert cells == ["1", "30", "60", "2", "60", "120", "3", "90", "180"]


def test_a_comparison_shows_each_method_with_its_interval(visit, tmp_path):
    curve = [0, 10, 1000], [1, 2, 3], [0.5, 1.5, 2.5], [1.5, 2.5, float("nan")]
    comparison_report(
        tmp_path / "report.html",
        headline=NAMES[0],
        columns=["task", "method", "value"],
        rows=[[NAMES[1], NAMES[0], 1234.5678], [NAMES[1], "c", None]],
        curves={NAMES[1]: {NAMES[0]: curve, "fixed": ([0], [2], [2], [2])}, "failed": {}},
        references={NAMES[1]: {"gpo": 3.5, "upper_bound": 4.0001}},
        notes=NAMES,
        command=NAMES[3],
    )
    page = visit(tmp_path / "report.html", width=360)
    assert fits_the_screen(page)
    assert page.inner_text("h1") == NAMES[0]
    assert page.locator("#results td").all_inner_texts() == [NAMES[0], "1,235", "c", "-"]
    assert page.inner_text("#results h3") == NAMES[1]
    key = [NAMES[0], "fixed: 2", "GPO, with the model known: 3.5", "Upper bound: 4.001"]
    assert page.locator(".key li").all_inner_texts() == key
    assert page.locator(".band").count() == 1
    assert "2 (1.5 to 2.5)" in page.locator(".chart td").all_text_contents()
