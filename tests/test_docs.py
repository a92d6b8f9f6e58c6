"""The manual's code runs, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from marls_envs import make
from marls_envs.tasks.registry import BY_NAME

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def fenced(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [text for kind, text in fenced(page) if kind == language]


def check_output(page, language, printed):
    """An `output` block quotes some of what the block before it prints."""
    for (before, _), (kind, text) in pairwise(fenced(page)):
        if (before, kind) == (language, "output"):
            assert set(text.splitlines()) <= {"", *printed.splitlines()}, printed


def run(command, folder):
    done = subprocess.run(
        [sys.executable, "-X", "utf8", *command], cwd=folder, capture_output=True, encoding="utf-8"
    )
    if missing := re.search(
        r"No module named '(torch|stable_baselines3|dask)|\[(baselines|cluster)\]", done.stderr
    ):
        pytest.skip(f"this page needs an optional package: {missing[0]}")
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def scratch(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_python_blocks_run(page, scratch):
    (scratch / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    check_output(page, "python", run(["page.py"], scratch))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "bash")], ids=lambda page: page.name)
@pytest.mark.slow
def test_commands_run(page, scratch):
    """`bash` blocks use only shipped files; `sh` blocks are patterns, or take too long for a test."""
    printed = ""
    for line in "".join(blocks(page, "bash")).replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            assert words[0] == "marls"
            printed += run(["-m", "marls_agents", *words[1:]], scratch)
    check_output(page, "bash", printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("task", [task for task in BY_NAME.values() if task.id], ids=lambda task: task.name)
def test_each_environment_has_a_page_with_its_true_spaces(task):
    text, env = (ROOT / "docs" / f"{task.name}.md").read_text(encoding="utf-8"), make(task.id)
    assert f"(images/{task.name}.gif)" in text
    assert re.findall(r"^## (\w+)", text, re.MULTILINE)[:3] == ["Observation", "Action", "Reward"]
    assert f"| Agents | `agent_0` to `{env.possible_agents[-1]}` |" in text
    assert f"| Action space | `{env.action_space('agent_0')}` |" in text
    assert f"| Observation space | `{env.observation_space('agent_0')}` |" in text
    assert f"| State space | `{env.state_space}` |" in text
    assert f"| Episode | {env.briefing.sizes.horizon} steps" in text
