import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from marls_agents.cli.main import main
from marls_agents.outputs.exports import formats
from marls_agents.outputs.report import plan_page


@pytest.mark.parametrize(("module", "name"), [(formats, "export"), (plan_page, "write_page")])
def test_ctrl_c_while_files_are_written_gives_the_summary_and_names_them(module, name, monkeypatch, tmp_path):
    write = getattr(module, name)

    def interrupted(*arguments, **keywords):
        signal.raise_signal(signal.SIGINT)
        return write(*arguments, **keywords)

    monkeypatch.setattr(module, name, interrupted)
    monkeypatch.chdir(tmp_path)
    line = (
        "plan exploration --size 5 --horizon 4 --agents 2 --json --out a.plan --export a.csv --report a.html"
    )
    outcome = CliRunner().invoke(main, line)
    assert outcome.exit_code == 130 and json.loads(outcome.stdout)["agents"] == 2
    assert {path.name for path in Path().iterdir()} == {"a.plan", "a.csv"}
    assert "saved the plan as a.plan\nexported a.csv\n" in outcome.stderr
    assert "not written, and any older ones remain: a.html" in outcome.stderr


@pytest.mark.parametrize("program", ["marls", "mine.py"])
def test_ctrl_c_while_libraries_load_is_one_line_but_only_for_the_command(program, write):
    code = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, what: event == "import" and what[0] == "numpy" and signal.raise_signal(2))
from marls_agents.cli.main import main
"""
    ended = subprocess.run([sys.executable, write(program, code)], capture_output=True, text=True)
    if program == "marls":
        assert (ended.returncode, ended.stderr) == (130, "interrupted before there was a result\n")
    else:
        assert ended.stderr.endswith("KeyboardInterrupt\n")
