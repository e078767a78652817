"""Set-up shared by tests/ and by the notebooks that nbval runs."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent
# Two test processes share the cores, so idle threads must not spin.
os.environ.update({"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1"})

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


@pytest.fixture(autouse=True)
def _plain_labels() -> None:
    """A Step leaves its study's labels in use."""
    from mortgagelab.plots.labels import use_study

    use_study("")


@pytest.fixture
def workspace(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Path]:
    """A new workspace, which a Step made in the test also uses."""
    from mortgagelab.data.partitions.blocks import Runtime, runtime
    from mortgagelab.workbench.workspace import initialise

    folder = tmp_path / "my wörk {space}"
    initialise(folder)
    monkeypatch.setenv("MORTGAGELAB_WORKSPACE", str(folder))
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
    yield folder
    vars(runtime).update(vars(Runtime()))


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("shared") and not (ROOT.parent / "shared" / "reference").is_dir():
        pytest.skip("needs ../shared")


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """One process starts on a long file that needs few kernels, while the other compiles them. The short files come last."""
    first = ["test_memory.py", "test_released_workspace.py"]
    items.sort(key=lambda item: ([*first, item.path.name].index(item.path.name), item.path.parent.name != "workbench"))
