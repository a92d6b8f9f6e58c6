import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from marls_agents.search.clock import Clock
from tests.effort import USUAL_EXAMPLES
from tests.simulated_time import SimulatedTime

settings.register_profile(
    "marls",
    derandomize=True,
    deadline=None,
    max_examples=USUAL_EXAMPLES,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("quick", settings.get_profile("marls"), max_examples=USUAL_EXAMPLES // 4)
settings.load_profile("marls")

# Time limits run on simulated time, and in one thread unless a test asks for more, so that results repeat.
Clock.default_source = SimulatedTime()
os.environ["LOKY_MAX_CPU_COUNT"] = "1"

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through every module and test again


@pytest.fixture
def simulated_time(monkeypatch):
    """The time of every clock that the test makes. It starts at 0."""
    monkeypatch.setattr(Clock, "default_source", source := SimulatedTime())
    return source


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which the repository does not ship."""
    if not DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return DATA


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file of the given name, and return its path."""

    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file
