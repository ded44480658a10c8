"""The start of a worker process."""

import subprocess
import sys


def test_a_new_worker_answers_the_health_check_before_it_imports_the_engine():
    """On a busy machine, uvicorn would otherwise kill each new worker for answering too late."""
    program = "import sys, perone.server.uvicorn_plugins; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"perone.engine", "perone.store", "scipy"} & set(modules)
