"""In simulators of which the controller knows only the document and the measured loads."""

import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.steering import cost, over_http
from examples.closed_loop import closed_loop
from tests.networks import ROOT, SHARED, needs_shared


@pytest.mark.slow
def test_the_example_halves_the_overloads_in_crrm():
    printed = subprocess.check_output([sys.executable, "-m", "examples.closed_loop"], cwd=ROOT)
    unsteered, steered = map(int, re.findall(rb": (\d+) cell-slots", printed))
    assert steered < 0.5 * unsteered


@needs_shared
def test_a_late_feed_through_http_moves_users_to_the_wide_carrier(client, name):
    world = runpy.run_path(SHARED / "tools/world.py")["World"].masts(0)
    fields = world.document() | {"learner": {"kind": "predictive"}, "feed": {"delay_slots": 2}}
    played, _ = closed_loop(over_http(client, name, fields), world, 288, delay_slots=2)
    unsteered = [world.play(slot, np.zeros((18, 18))).offered for slot in range(288)]
    assert cost(np.array([slot.offered for slot in played])) < 0.5 * cost(np.array(unsteered))
