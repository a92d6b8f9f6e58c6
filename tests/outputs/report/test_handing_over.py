"""A report in someone else's hands: on paper, without scripts, in the dark and on a phone."""

import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from marls_agents import Method, compare, gpo, load, solve, write_report
from marls_envs import Coverage, TeamMDP, make_mdp
from marls_envs.render.palette import WALL, agent_colours
from marls_envs.tasks import facility_placement
from tests.render.scenes import corridor

ROOT = Path(__file__).parents[3]
A4 = 703  # its printable width, in pixels
# Every text and path that a page draws on a canvas.
SPY = """window.drawn = [];
for (const name of ["fillText", "arc", "moveTo", "lineTo", "beginPath"]) {
  const original = CanvasRenderingContext2D.prototype[name];
  CanvasRenderingContext2D.prototype[name] = function (...values) {
    if (this.canvas.closest?.("#routes")) drawn.push([name, ...values]);
    return original.apply(this, values);
  };
}"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    options = {"map": ROOT / "examples/data/office.yaml", "agents": 2, "horizon": 14, "radius": 1, "slip": 0}
    write_report(office := gpo(make_mdp("exploration", **options)), folder / "office.html")
    for name in "sites", "survey":
        write_report(load(ROOT / f"tests/storage/{name}-1.plan"), folder / f"{name}.html")
    tasks = [
        f"coverage size=5 agents=2 horizon=4 seed={seed} name=the-coverage-number-{seed}" for seed in range(9)
    ]
    methods = ["gpo", Method("gpo", name="twin"), "alone", "random"]
    compare(methods, tasks, workers=0).write_report(folder / "comparison.html")
    return folder, office


@pytest.fixture
def open_page(browser, pages):
    contexts = []

    def opened(name, width=1200, spy=False, **context):
        contexts.append(browser.new_context(viewport={"width": width, "height": 800}, **context))
        page = contexts[-1].new_page()
        if spy:
            page.add_init_script(SPY)
        page.goto((pages[0] / f"{name}.html").as_uri())
        if context.get("java_script_enabled", True):
            page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    for context in contexts:
        context.close()


def on_paper(page):
    """Lay the page out as a printer does, which tells no script that the width has changed."""
    if page.evaluate("document.body.dataset.ready") is not None:
        page.evaluate("Viewport.prototype.draw = () => {}")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4, "height": 1000})
    return page


def picture(locator):
    return np.asarray(Image.open(io.BytesIO(locator.screenshot())).convert("RGB")).astype(int)


def test_printed_maps_keep_their_shape(open_page):
    canvases = on_paper(open_page("office")).locator("canvas")
    shapes = canvases.evaluate_all(
        "all => all.map(c => [c.clientWidth / c.clientHeight, c.width / c.height])"
    )
    assert len(shapes) == 3 and all(shown == pytest.approx(drawn, rel=0.01) for shown, drawn in shapes)


def test_a_printed_comparison_has_every_task_on_the_paper(open_page):
    cells = on_paper(open_page("comparison")).locator("th:visible, td:visible")
    placed = cells.evaluate_all("all => all.map(c => [c.textContent, c.getBoundingClientRect().right])")
    assert max(right for _, right in placed) <= A4
    assert {text for text, _ in placed} >= {f"the-coverage-number-{seed}" for seed in range(9)}


@pytest.mark.parametrize("scripts", [True, False])
def test_lists_print_open(scripts, open_page):
    page = open_page("sites", java_script_enabled=scripts)
    shut = page.locator("#points").bounding_box()["height"]
    page.emulate_media(media="print")
    assert page.locator("#points").bounding_box()["height"] > 4 * shut


@pytest.mark.parametrize(("name", "maps"), [("office", 3), ("sites", 3), ("survey", 2)])
def test_still_pictures_stand_in_for_the_maps_until_a_script_draws_them(name, maps, open_page):
    page = open_page(name, java_script_enabled=False)
    stills = [picture(each) for each in page.locator(".still:visible").all()]
    assert len(stills) == maps and not page.locator("canvas:visible, .zoom:visible").count()
    assert all(len(np.unique(each.reshape(-1, 3), axis=0)) > 4 for each in stills)
    assert (abs(stills[0] - agent_colours(1)[0]).max(axis=2) < 24).sum() > 20
    if name == "office":
        assert all((abs(each - WALL).max(axis=2) < 24).mean() > 0.05 for each in stills)
    assert not open_page(name).locator(".still:visible").count()


@pytest.mark.slow
def test_the_browsers_own_pdf_has_the_maps(browser, pages, tmp_path):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    files = [f"--user-data-dir={tmp_path}", f"--print-to-pdf={tmp_path}/page.pdf", pages[0] / "office.html"]
    subprocess.run([program, *flags, *files], check=True, capture_output=True, timeout=120)
    widths = re.findall(rb"/Subtype /Image\s+/Width (\d+)", (tmp_path / "page.pdf").read_bytes())
    assert sum(int(width) > 300 for width in widths) >= 3


def test_a_robots_map_has_the_axes_of_its_frame_and_marks_the_start(open_page, pages):
    drawn, office = open_page("office", spy=True).evaluate("drawn"), pages[1]
    labels = [
        (*each[1].split(), *each[2:]) for each in drawn if each[0] == "fillText" and str(each[1])[0] in "xy"
    ]
    start = office.mdp.scene.place_xy[office.mdp.starts[0]]
    spot = []
    for axis, name in enumerate("xy"):
        metres, pixels = np.array([[float(each[1]), each[2 + axis]] for each in labels if each[0] == name]).T
        assert len(metres) >= 2
        spot.append(np.polyval(np.polyfit(metres, pixels, 1), start[axis]))
    rings = np.array([each[1:3] for each in drawn if each[0] == "arc"])
    assert np.hypot(*(rings - spot).T).min() < 1


def test_arrows_point_the_way_that_a_route_goes(open_page, pages):
    write_report(gpo(corridor()), pages[0] / "corridor.html")  # from left to right
    page = open_page("corridor", spy=True)
    paths = " ".join(
        f"{x:.1f},{y:.1f}" if xy else "|"
        for name, *xy in page.evaluate("drawn")
        if name in ("lineTo", "beginPath")
        for x, y in [xy or (0, 0)]
    )
    shapes = [np.array([point.split(",") for point in path.split()], float) for path in paths.split("|")]
    heads = [
        each for each in shapes if len(each) == 3 and each[0, 0] == each[2, 0] and each[0, 1] != each[2, 1]
    ]
    assert len(heads) >= 3 and all(each[1, 0] > each[0, 0] for each in heads)
    assert "start" in page.inner_text(".key")


def test_the_headline_names_the_tie_the_runner_up_and_how_sure_the_lead_is(open_page):
    text = open_page("comparison").inner_text("h1")
    assert re.fullmatch(
        r"gpo and twin tie at 9\d\.\d% of the upper bound\s+"
        r"That is \d+\.\d points ahead of alone, whatever the seed\.",
        text,
    )


def test_planners_with_one_exact_value_are_compared_without_an_interval():
    result = compare(["plan", "alone"], ["coverage size=4 agents=2 horizon=3 slip=0"], workers=0)
    assert tuple(result.probability("plan", "alone")) == (1, 1, 1)
    assert "[57, 100]" not in str(result) and "[100, 100]" not in str(result)


def test_on_a_phone_the_scores_are_in_view_and_the_names_stay(open_page):
    page = open_page("comparison", width=360)
    first = page.locator("#results table").first
    assert "episodes" not in first.locator("thead").inner_text()
    score = first.locator("tbody td").nth(1)
    assert "%" in score.inner_text() and score.evaluate("c => c.getBoundingClientRect().right") < 360
    for part in "overview", "results":
        holder = page.locator(f"#{part} .scroll").first
        assert holder.evaluate("holder => (holder.scrollLeft = 999, holder.scrollLeft)") > 0
        assert holder.locator("tbody td").first.bounding_box()["x"] > 0


def test_a_report_speaks_its_readers_language(open_page, pages):
    write_report(gpo(facility_placement(n_sites=16, n_points=12, horizon=3)), pages[0] / "moving.html")
    write_report(
        solve("placement", n_sites=16, n_points=12, horizon=1, agents=2, method="gpo"), pages[0] / "gpo.html"
    )
    for name in "moving", "gpo", "sites":
        assert not re.search("central control|Agents:", open_page(name).inner_text("main"))
    faint = TeamMDP(np.ones((1, 3, 1)), [0], 1, Coverage(np.eye(3)[None], [1e-5, 2.484e-6, 1.1e-6]))
    write_report(gpo(faint), pages[0] / "faint.html")
    text = open_page("faint").inner_text("main")
    assert "0.000002484" in text and not re.search(r"\de-\d", text)


@pytest.mark.parametrize("name", ["office", "comparison"])
def test_it_follows_a_dark_theme_but_prints_light(name, open_page):
    page = open_page(name, color_scheme="dark")
    for part in "h1", "table":
        shades = picture(page.locator(f"{part}:visible").first).mean(axis=2)
        assert np.median(shades) < 50 and shades.max() > 150
    page.emulate_media(media="print")
    assert np.median(picture(page.locator("table:visible").first)) > 240
