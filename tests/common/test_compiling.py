"""The notice that a first run is compiling."""

import os
import subprocess
import sys

import pytest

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
