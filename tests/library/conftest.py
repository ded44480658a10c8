import pytest

from tests.in_process import service_in_process


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service in this process. No test in this folder is about worker processes."""
    with service_in_process(tmp_path_factory.mktemp("service")) as running:
        yield running
