from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from session import Session

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rev(tmp_path, monkeypatch):
    """A seeded workspace in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Session()


@pytest.fixture
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the recorded RevBayes and BEAST results are not beside this checkout")
    return folder
