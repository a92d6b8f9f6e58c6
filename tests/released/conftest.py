import importlib
import json
import os
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from marls_agents.cli.main import main
from tests.released.pinning import faults, plain, readable

HERE = Path(__file__).parent
RELEASES = "651a35d", "621edb5"
RECORDING = os.environ.get("MARLS_RECORD")
UNRECORDED = "{} is not recorded: see tests/released/README.md"


@pytest.fixture(scope="module")
def records(request):
    """By release, and then by key."""
    if RECORDING and RECORDING not in RELEASES:
        pytest.exit(f"MARLS_RECORD must be one of {', '.join(RELEASES)}")
    name = f"{request.path.stem.removeprefix('test_')}.json"
    paths = {release: HERE / "expected" / release / name for release in RELEASES}
    entries = {each: json.loads(path.read_text()) if path.exists() else {} for each, path in paths.items()}
    yield entries
    if RECORDING and entries[RECORDING]:
        paths[RECORDING].parent.mkdir(exist_ok=True)
        paths[RECORDING].write_text(readable(dict(sorted(entries[RECORDING].items()))) + "\n")


@pytest.fixture
def pin(records):
    """`pin(key, found)` fails if `found` has lost or changed any of what a release gave."""

    def recorded(key):
        return {release: entries[key] for release, entries in records.items() if key in entries}

    def check(key, found):
        found = plain(found)
        if RECORDING:
            entry = json.loads(json.dumps(found))
            if all(any(faults(entry, other)) for other in recorded(key).values()):  # it adds something
                records[RECORDING].setdefault(key, entry)
        assert recorded(key), UNRECORDED.format(key)
        for release, entry in recorded(key).items():
            if lines := list(faults(entry, found, key)):
                pytest.fail("\n".join([f"since {release}:", *lines]), pytrace=False)

    return check


@pytest.fixture(autouse=True)
def _among_the_inputs(tmp_path, monkeypatch):
    """Each test works beside copies of the inputs, so that every path is relative."""
    for folder in HERE.parents[1] / "examples" / "data", HERE / "written":
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stored():
    """`stored(name, make)` copies here the file or folder that `make()` wrote under a release."""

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


@pytest.fixture
def own_code(monkeypatch):
    """A user's module, with rewards and methods."""
    monkeypatch.syspath_prepend(Path.cwd())
    yield importlib.import_module("own_code")
    del sys.modules["own_code"]
