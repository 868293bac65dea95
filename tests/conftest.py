import os

import pytest
from hypothesis import HealthCheck, settings

from helpers import COMMAND, Process

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does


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
