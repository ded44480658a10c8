from tests.in_process import service  # noqa: F401
