"""The notice that a first run is compiling, and the cache that spares the later ones."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import marls_envs

SCRIPT = """
import numba
from marls_envs.compiled import kernel

@kernel
def double(number):
    return 2 * number

numba.njit(lambda: 0)()  # compiled in every run, but not by marls
print(double(1), double(1.5))
"""


@pytest.mark.slow
def test_compiling_is_announced_once_and_loading_is_not(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        subprocess.run([sys.executable, script], capture_output=True, text=True, env=settings, check=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "2 3.0\n"
    assert first.stderr == "marls is compiling, which can take a minute; later runs reuse the result\n"
    assert second.stderr == ""


@pytest.mark.slow
def test_the_cache_outlives_a_reinstall_but_not_another_version(tmp_path):
    site = tmp_path / "site"
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_CACHE")}
    settings |= {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}

    def compiles_after_installing(version):
        shutil.rmtree(site, ignore_errors=True)
        source = Path(marls_envs.__file__).parent
        shutil.copytree(
            source,
            site / "marls_envs",
            ignore=shutil.ignore_patterns("__pycache__"),
            copy_function=shutil.copy,
        )
        (site / "marls-1.dist-info").mkdir()
        (site / "marls-1.dist-info/RECORD").write_text(f"marls_envs/other.py,sha256={version},1\n")
        (site / "marls_envs/script.py").write_text(SCRIPT)
        command = [sys.executable, "-m", "marls_envs.script"]
        done = subprocess.run(command, capture_output=True, text=True, env=settings, cwd=tmp_path, check=True)
        return "compiling" in done.stderr

    assert [compiles_after_installing(version) for version in "aab"] == [True, False, True]


@pytest.mark.slow
def test_after_marls_compile_a_plan_compiles_nothing(tmp_path):
    marls = [sys.executable, "-m", "marls_agents"]
    subprocess.run([*marls, "compile", "coverage"], check=True, capture_output=True, cwd=tmp_path)
    done = subprocess.run(
        [*marls, "plan", "coverage", "--seed", "5"], capture_output=True, text=True, cwd=tmp_path
    )
    assert "certified" in done.stdout and "compiling" not in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_code_that_was_saved_for_other_types_is_never_run(tmp_path):
    """Two processes that compile one kernel at once can leave the index pointing at each other's file."""
    (script := tmp_path / "script.py").write_text(SCRIPT)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, script], capture_output=True, env=settings, check=True)
    shutil.copy(*sorted((tmp_path / "cache").rglob("*double*.nbc")))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=settings, check=True)
    assert done.stdout == "2 3.0\n"
