"""Traces and tables of relations find the same cell in an object's name."""

import pytest

from perone.tables.cell_names import cell_of, containing_cell
from perone.traces.objects import spellings


@pytest.mark.parametrize(
    ("name", "child", "node", "cell"),
    [
        ("ManagedElement=Hill,GNBCUCPFunction=1,NRCellCU=2", ",NRCellRelation=7", "Hill", "2"),
        ("MeContext=Hill,ENodeBFunction=1,EUtranCellFDD=A", ",EUtranCellRelation=B", "Hill", "A"),
        ("PLMN-PLMN/MRBTS-7001/LNBTS-7001/LNCEL-3", "/LNREL-1", "7001", "3"),
    ],
)
def test_a_relation_is_no_cell_but_lies_within_one(name, child, node, cell):
    assert (cell_of(name).node, cell_of(name).name) == (node, cell)
    assert (cell_of(name + child), containing_cell(name + child)) == (None, cell_of(name))


def test_a_trace_finds_a_nokia_cell_under_the_id_that_a_table_of_relations_gives_it():
    assert {"5-3", "7001/3"} <= set(spellings("PLMN-PLMN/MRBTS-5/NRBTS-7001/NRCELL-3"))
