import os
import re
import signal

import pytest
from hypothesis import HealthCheck, settings

from nfsim.errors import NfsimError

settings.register_profile(
    "nfsim", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("nfsim")
# A shell's `&` has Ctrl-C ignored, which nfsim respects. The tests that interrupt it must not depend on that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skips a test in which nfsim asks for an optional extra that is not installed."""
    try:
        return (yield)
    except NfsimError as error:
        if extra := re.search(r'pip install "neural-field-sim(\[\w+\])"', str(error)):
            pytest.skip(f"needs the extra {extra[1]}")
        raise


@pytest.fixture
def named_pipe(tmp_path):
    """A path that is no regular file, and that would block whoever opened it."""
    if not hasattr(os, "mkfifo"):
        pytest.skip("needs POSIX's named pipes")
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"
