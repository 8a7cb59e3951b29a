import os
from pathlib import Path

import pytest
from hypothesis import settings

import rsrt
from rsrt.runtime.diagnostics.synthetic.airport import render_scene

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Nothing that the tests build is left in the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RSRT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    """The labelled imagery, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RSRT_DATA", default))
    if not folder.is_dir():
        pytest.skip("needs the labelled imagery; set RSRT_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def hemcnn():
    return rsrt.load("hemcnn", engine="ort")


@pytest.fixture(scope="session")
def aircraft():
    return rsrt.load("aircraft", engine="ort")


@pytest.fixture(scope="session")
def airport():
    """A drawn scene at 20 m, and its airport's box."""
    return render_scene()
