import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from marls_envs.common import files
from marls_envs.common.files import atomic_write, check_outputs

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="drafts are locked only on POSIX")

WRITER = """
import runpy, sys
with runpy.run_path(sys.argv[1])["atomic_write"](sys.argv[2]) as stream:
    stream.write(b"slow")
    print(flush=True)
    sys.stdin.readline()
"""


def write(path, content=b"quick"):
    with atomic_write(path) as stream:
        stream.write(content)


def slow_writer(path):
    command = [sys.executable, "-c", WRITER, files.__file__, path]
    writer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    writer.stdout.readline()
    return writer


@pytest.mark.parametrize("later", [write, lambda path: check_outputs([path])])
@pytest.mark.parametrize("name", ["killed", "another"])
def test_the_draft_of_a_killed_writer_is_cleared_and_that_of_a_live_one_is_not(tmp_path, later, name):
    with slow_writer(tmp_path / "killed") as killed, slow_writer(tmp_path / "live") as live:
        killed.kill()
        killed.wait()
        assert len(list(tmp_path.glob(".*.part"))) == 2
        for draft in tmp_path.iterdir():
            os.utime(draft, (0, 0))
        later(tmp_path / name)
        assert [draft.name[:6] for draft in tmp_path.glob(".*.part")] == [".live."]
    assert live.returncode == 0
    assert (tmp_path / "live").read_bytes() == b"slow"
    assert not list(tmp_path.glob(".*"))


def test_writers_of_one_file_never_lose_their_drafts_to_each_other(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, [tmp_path / "shared"] * 200))
    assert os.listdir(tmp_path) == ["shared"]


def test_an_unmarked_draft_goes_only_if_it_is_old_and_of_the_same_file(tmp_path):
    old, fresh, foreign = ".a.0123abcd.part", ".a.4567abcd.part", ".b.0123abcd.part"
    for name in old, fresh, foreign, "film.part":
        (tmp_path / name).touch()
        os.utime(tmp_path / name, None if name == fresh else (0, 0))
    write(tmp_path / "a")
    assert set(os.listdir(tmp_path)) == {"a", fresh, foreign, "film.part"}


def test_a_long_name_leaves_room_for_the_draft(tmp_path):
    write(tmp_path / ("図" * 80))
    assert os.listdir(tmp_path) == ["図" * 80]
