import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public test sets."""
    if not os.environ.get("ANALOGOPT_DATA"):
        pytest.skip("set ANALOGOPT_DATA to the folder of public test sets")
    return Path(os.environ["ANALOGOPT_DATA"])


@pytest.fixture(scope="session")
def expected():
    """The kind, the optimal objective and one optimal point of each shipped example."""
    return json.loads((Path(__file__).parent / "expected.json").read_text())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has the data and ngspice, so a skip there would hide a test."""
    report = yield
    if report.skipped and os.environ.get("CI") and os.environ.get("ANALOGOPT_DATA"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report
