"""What a user reads: a network's status, tables and warnings."""

import json
import subprocess
import sys

from perone.cli.terminal import print_table
from tests.in_process import run
from tests.networks import document, when


def test_a_cell_is_taken_out_and_brought_back_and_the_status_says_so(service, client, name):
    def network(verb, *words):
        return run("network", verb, name, *words, "--url", service.url)

    client.put_network(name, document({"a": {"東": 10}, "b": {"y": 10}}))
    client.observe(name, when(0), [9, 1])
    assert network("take-out", "東").stderr == "東 is out of service; 1 location(s) have no link\n"
    lines = network("status").stdout.splitlines()
    assert lines[1:3] == ["Overloaded in it, modelled: '東'", "Out of service: '東'"]
    assert lines[4].split() == ["served,", "modelled", "1.90", "1"]  # 0.8 + 10 × 0.1 + 0.1
    assert network("bring-back", "東").returncode == 0
    assert json.loads(network("status", "--json").stdout)["unavailable"] == []
    unknown = network("take-out", "z")
    assert (unknown.returncode, "'z'" in unknown.stderr) == (1, True)


def test_numbers_line_up_beside_wide_characters(capsys):
    print_table([("id", "cost"), ("東京", "1,200.5"), ("a", "+3.0")])
    assert capsys.readouterr().out == "id       cost\n東京  1,200.5\na        +3.0\n"


def test_warnings_of_any_command_come_once_and_without_source_code():
    program = """
import io, warnings
from matplotlib.figure import Figure
from perone.cli.main import app, main

@app.command()
def draw():
    warnings.warn("for developers", FutureWarning)
    warnings.warn("two\\nlines", RuntimeWarning)
    figure = Figure()
    figure.text(0, 0, "東京")
    figure.savefig(io.BytesIO())

main()
"""
    done = subprocess.run([sys.executable, "-c", program, "draw"], capture_output=True, text=True)
    assert done.stderr.splitlines() == [
        "perone: warning: two lines",
        "perone: warning: the pictures' font lacks some characters of the ids, "
        "which may show as boxes",
    ]
