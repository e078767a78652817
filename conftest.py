"""Set-up shared by tests/ and by the notebooks that nbval runs."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent

settings.register_profile(
    "seeded", derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config: pytest.Config) -> None:
    """nbval's notebooks write to a scratch workspace, never to the analyst's params/ and outputs/."""
    scratch = Path(tempfile.mkdtemp(prefix="mortgagelab-"))
    shutil.copytree(ROOT / "params", scratch / "params")
    os.environ["MORTGAGELAB_WORKSPACE"] = str(scratch)
    config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("shared") and not (ROOT.parent / "shared" / "reference").is_dir():
        pytest.skip("needs ../shared")
