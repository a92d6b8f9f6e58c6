"""Redraw the pictures of plans in docs/images, and print their summaries. The benchmarks draw the charts.

python -m tools.pictures [NAME...]    # "field" also makes report.png, which needs playwright and chromium
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"

# By name: the arguments of `marls plan`, the picture's format, and its size.
PICTURES = {
    "coverage": ("coverage --preset medium --agents 7 --radius 3.5 --seed 2", "gif", 448),
    "exploration": ("exploration --preset medium --agents 6 --horizon 60 --radius 3 --seed 1", "gif", 448),
    "placement": ("placement --agents 4 --horizon 24 --seed 2", "gif", 448),
    "field": (
        "coverage --area examples/data/field.kml --no-fly examples/data/masts.geojson --agents 4 --radius 30 "
        "--speed 10 --duration 10min --separation 50 --return-home --acceleration 2.5",
        "png",
        640,
    ),
    "survey": (
        "survey --area examples/data/field.kml --no-fly examples/data/masts.geojson --camera mavic-3e "
        "--gsd 2cm --agents 4 --battery 25min",
        "png",
        640,
    ),
    "depot": (
        "exploration --map examples/data/depot.yaml --agents 3 --radius 1 --robot-radius 0.25 "
        "--separation 0.6 --until 100% --return-home --time-limit 2",
        "png",
        640,
    ),
    "clinics": (
        "placement --demand examples/data/homes.csv --sites examples/data/lots.geojson --existing Harbour "
        "--graph examples/data/streets.geojson --travel time --trips to-sites --agents 2",
        "png",
        640,
    ),
}
SIMULATIONS = {
    "mapping": "mapping --size 32 --radius 3 --horizon 70 --seed 4",
    "tracking": "tracking --size 24 --layout caves --radius 2 --n-targets 6 --horizon 45 --seed 2",
}


def marls(*words):
    subprocess.run([sys.executable, "-m", "marls_agents", *map(str, words)], cwd=ROOT, check=True)


def photograph(report, picture):
    """The report down to the end of its map, two thirds of the way through the mission."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        offline = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 1120, "height": 1400})
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-ready]")
        slider = page.locator("#step")
        slider.fill(str(int(slider.get_attribute("max")) * 2 // 3))
        slider.blur()
        box = page.locator("section", has=slider).first.bounding_box()
        page.screenshot(
            path=picture, clip={"x": 0, "y": 0, "width": 1120, "height": box["y"] + box["height"] + 12}
        )


def main(names):
    with tempfile.TemporaryDirectory() as folder:
        saved, report = Path(folder, "drawn.plan"), Path(folder, "report.html")
        for name in names:
            if name in SIMULATIONS:
                marls(
                    "simulate",
                    *shlex.split(SIMULATIONS[name]),
                    "--episodes",
                    1,
                    "--out",
                    IMAGES / f"{name}.gif",
                )
                continue
            arguments, kind, size = PICTURES[name]
            marls("plan", *shlex.split(arguments), "--out", saved)
            marls("show", saved, "--out", IMAGES / f"{name}.{kind}", "--size", size)
            if name == "field":
                marls("show", saved, "--report", report)
                photograph(report, IMAGES / "report.png")


if __name__ == "__main__":
    main(sys.argv[1:] or [*PICTURES, *SIMULATIONS])
