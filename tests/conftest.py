import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
# A shell ignores Ctrl-C in a background job, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("RTSPINDLE_DATA")
    if not folder:
        pytest.skip("RTSPINDLE_DATA does not name a folder of real recordings")
    return Path(folder).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("RTSPINDLE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may skip in CI: {report.longrepr}"
    return report
