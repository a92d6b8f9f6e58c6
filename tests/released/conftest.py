import json
import os
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from marls_agents.cli.main import main
from tests.released.pinning import faults, plain, readable

HERE = Path(__file__).parent
RECORDING = bool(os.environ.get("MARLS_RECORD"))
UNRECORDED = "{} is not recorded: see tests/released/README.md"


@pytest.fixture(scope="module")
def records(request):
    path = HERE / "expected" / f"{request.path.stem.removeprefix('test_')}.json"
    entries = json.loads(path.read_text()) if path.exists() else {}
    yield entries
    if RECORDING:
        path.parent.mkdir(exist_ok=True)
        path.write_text(readable(dict(sorted(entries.items()))) + "\n")


@pytest.fixture
def pin(records):
    """`pin(key, found)` fails if `found` has lost or changed any of what the release gave."""

    def check(key, found):
        found = plain(found)
        if RECORDING and key not in records:
            records[key] = json.loads(json.dumps(found))
        assert key in records, UNRECORDED.format(key)
        if lines := list(faults(records[key], found, key)):
            pytest.fail("\n".join(lines), pytrace=False)

    return check


@pytest.fixture(autouse=True)
def _among_the_inputs(tmp_path, monkeypatch):
    """Each test works beside copies of the inputs, so that every path is relative."""
    for folder in HERE.parents[1] / "examples" / "data", HERE / "written":
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stored():
    """`stored(name, make)` copies here the file or folder that `make()` wrote under the release."""

    def copy(source, target):
        if source.is_dir():
            shutil.copytree(source, target, dirs_exist_ok=True)
        else:
            shutil.copyfile(source, target)

    def fetch(name, make):
        kept = HERE / "stored" / name
        if RECORDING and not kept.exists():
            make()
            kept.parent.mkdir(exist_ok=True)
            copy(Path(name), kept)
        assert kept.exists(), UNRECORDED.format(name)
        copy(kept, Path(name))
        return Path(name)

    return fetch


@pytest.fixture
def marls():
    """`marls("plan coverage")` runs the command, which must succeed, and gives its standard output."""

    def run(line):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    return run
