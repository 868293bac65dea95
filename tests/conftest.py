import pytest
from hypothesis import HealthCheck, settings

from cssense.cli import tune_process

tune_process()  # as the command does, before numpy loads

import virtual_radios
from helpers import COMMAND, Process

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def start(tmp_path):
    """Starts cssense, or with `program` something else, in the background and in `tmp_path`."""
    started = []

    def start(*arguments, program=COMMAND, **options):
        started.append(Process(tmp_path / f"{len(started)}.log", [*program, *arguments], cwd=tmp_path, **options))
        return started[-1]

    yield start
    for process in started:
        process.popen.kill()
        process.popen.wait()


def _virtual_radio(kind, folders):
    try:
        return virtual_radios.build(kind, folders.mktemp(kind))
    except virtual_radios.Unavailable as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def virtual_dongle(tmp_path_factory):
    """The environment for rtl_tcp, rtl_sdr, rtl_power, Soapy and osmosdr, as in `env=virtual_dongle | settings`."""
    return _virtual_radio("rtlsdr", tmp_path_factory)


@pytest.fixture(scope="session")
def virtual_hackrf(tmp_path_factory):
    """The environment for hackrf_sweep."""
    return _virtual_radio("hackrf", tmp_path_factory)
