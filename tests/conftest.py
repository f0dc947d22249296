import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "nfsim", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("nfsim")


@pytest.fixture
def named_pipe(tmp_path):
    """A path that is no regular file, and that would block whoever opened it."""
    if not hasattr(os, "mkfifo"):
        pytest.skip("needs POSIX's named pipes")
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"
