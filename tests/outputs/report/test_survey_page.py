"""The report on a survey, in a real browser."""

import pytest
import shapely

from marls_agents import solve


def inked(page, map_id):
    """The share of a map's pixels that are strongly coloured."""
    script = """canvas => {
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
        const vivid = data.filter((red, at) => at % 4 === 0 && Math.abs(red - data[at + 2]) > 120);
        return (4 * vivid.length) / data.length;
    }"""
    return page.locator(f"#{map_id} canvas").evaluate(script)


def test_it_plays_the_flights_and_shows_what_is_missed(visit, tmp_path):
    options = {"frame": "metres", "spacing": 40, "agents": 2, "until": 0.7, "time_limit": 0.3}
    plan = solve("survey", area=shapely.box(0, 0, 600, 400), report=tmp_path / "a.html", **options)
    page = visit(tmp_path / "a.html")
    assert "2 drones cover 7" in page.inner_text("h1")
    assert page.locator("#timetable tbody tr").count() == len(plan.sorties)
    largest = float(page.locator("#gaps td").nth(1).inner_text().removesuffix(" m²").replace(",", ""))
    assert largest == pytest.approx(max(piece.area for piece in plan.missed.geoms), rel=0.05)
    assert 0.1 < inked(page, "left") < 0.35
    at_end = inked(page, "routes")
    page.fill("#step", "0")
    assert page.inner_text("#status") == "0:00 min" and inked(page, "routes") < at_end / 3
