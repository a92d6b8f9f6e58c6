import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.effort import USUAL_EXAMPLES

settings.register_profile(
    "marls",
    derandomize=True,
    deadline=None,
    max_examples=USUAL_EXAMPLES,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("quick", settings.get_profile("marls"), max_examples=USUAL_EXAMPLES // 4)
settings.load_profile("marls")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through every module and test again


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
