import ssl
from functools import cache
from unittest.mock import patch

import pytest

_create_context_once = cache(ssl.create_default_context)


@pytest.fixture(scope="module", autouse=True)
def shared_tls_context():
    """Spare each new HTTP client the 50 ms of loading certificates. No test here uses TLS."""
    with patch("ssl.create_default_context", _create_context_once):
        yield
