import pytest
from rig import OXFORD_TINY, Rig, run_offline
from scenes import Drive, read_oxford, write_oxford


@pytest.fixture
def rig():
    with Rig() as rig:
        yield rig


@pytest.fixture(scope="session")
def turns():
    """The default drive: 5 m/s, turning left at 0.1 rad/s."""
    return Drive().turns(12)


@pytest.fixture(scope="session")
def folder(turns, tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    write_oxford(turns, folder)
    return folder


@pytest.fixture(scope="session")
def offline(folder):
    """The poses that `radar_odom run` gives for the default drive."""
    return run_offline(folder, "--preset=navtech", "--set=sensor.range_resolution=0.1")


@pytest.fixture(scope="session", params=["oxford-tiny", "drawn"])
def recording(request, turns, offline):
    """Turns, and the poses that `radar_odom run` gives for their folder."""
    if request.param == "drawn":
        return turns, offline
    if not OXFORD_TINY.exists():
        pytest.skip(f"the real recording {OXFORD_TINY} is not there")
    return read_oxford(OXFORD_TINY), run_offline(OXFORD_TINY)
