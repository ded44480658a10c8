import pytest

from tests.in_process import service_in_process


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Serve `client` and `http` from this process, since no test here is about the workers."""
    with service_in_process(tmp_path_factory.mktemp("service")) as running:
        yield running
