"""`marls examples` gives the manual's files to someone who has no clone."""

import glob
import tomllib
from pathlib import Path

from click.testing import CliRunner

from marls_agents.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
SHIPPED = {path for path in (ROOT / "examples").rglob("*") if path.is_file() and path.suffix != ".pyc"}


def test_it_copies_every_example_and_keeps_what_the_user_has_changed(tmp_path):
    (mine := tmp_path / "compare.yaml").write_text("mine")
    done = CliRunner().invoke(main, ["examples", str(tmp_path)])
    assert done.exit_code == 0 and f"copied {len(SHIPPED) - 1} of {len(SHIPPED)}" in done.output
    assert mine.read_text() == "mine"
    for path in SHIPPED - {ROOT / "examples/compare.yaml"}:
        assert (tmp_path / path.relative_to(ROOT / "examples")).read_bytes() == path.read_bytes()


def test_an_installation_gets_every_example_in_its_own_folder():
    packed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["data-files"]
    installed = {
        ROOT / Path(folder).relative_to("share/marls") / Path(name).name
        for folder, [pattern] in packed.items()
        for name in glob.glob(pattern, root_dir=ROOT)
    }
    assert installed == SHIPPED
