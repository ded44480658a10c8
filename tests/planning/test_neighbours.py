"""Networks of neighbours, from geometry and from tables of relations. All values are made up."""

from collections import Counter

import numpy as np
import pytest

from perone.errors import PeroneError

SITES = "Cell Name,eNodeB ID,Cell ID,ECI,x,y\nA,7,1,1793,0,0\nB,8,1,2049,500,0\nC,8,2,2050,,\n"


def handovers(document):
    return {(each.source, each.to): each.handovers for each in document.neighbours}


def relations(document):
    return [(r.source, r.to, r.handovers, r.offset_db, r.locked) for r in document.neighbours]


def test_facing_sectors_and_the_bands_of_a_sector_hand_over_most(plan):
    rows = [
        f"{mast}{azimuth}-{band},{x},0,{azimuth},{band}\n"
        for mast, x, azimuths in (("W", 0, (90, 210, 330)), ("E", 800, (270, 30, 150)))
        for azimuth in azimuths
        for band in "lh"
    ]
    document = plan(sites="cell,x,y,azimuth,band\n" + "".join(rows) + "far,90000,0,0,l\n")
    count = Counter(handovers(document))
    assert count["W90-l", "W90-h"] > count["W90-l", "W210-l"] > 0
    assert count["W90-l", "E270-l"] > count["W90-l", "E270-h"] > count["W210-l", "E30-l"] == 0
    assert "'far' has no neighbour" in plan.said
    assert document.learner.kind == "predictive"


@pytest.mark.parametrize(("masts", "bands"), [(1, 1), (1, 40), (2, 1), (60, 1), (40, 4)])
def test_every_cell_has_a_few_relations_that_run_both_ways(plan, masts, bands):
    points = np.random.default_rng(masts).uniform(0, 3000, (masts, 2))
    rows = [
        f"{n}-{azimuth}-{band},{x},{y},{azimuth},{band}\n"
        for n, (x, y) in enumerate(points)
        for azimuth in (0, 120, 240)
        for band in range(bands)
    ]
    count = handovers(plan(sites="cell,x,y,azimuth,band\n" + "".join(rows)))
    assert all(count[to, source] == number > 0 for (source, to), number in count.items())
    each = Counter(source for source, _ in count)
    assert (len(each), max(each.values()) <= 17) == (len(rows), True)


def test_masts_along_a_road_hand_over_mostly_to_the_next_ones(plan):
    sites = "id,x,y\n" + "".join(f"{n},{n}000,0\n" for n in range(9))
    document = plan(sites=sites, settings={"learner": {"kind": "perone"}, "radio": {}})
    count = Counter(handovers(document))
    assert count["4", "5"] == pytest.approx(count["4", "3"], abs=1)
    assert count["4", "5"] > 3 * count["4", "6"] > count["0", "8"] == 0
    assert document.learner.kind == "perone"


@pytest.mark.parametrize(
    "table",
    [
        "from,to,handovers,offset_db,locked\nA,B,1200,-3,\nB,C,5,0,x\n",
        "Source Cell;Target Cell;HO Attempts;CIO (dB);Locked\na;b;1 200;-3 dB;No\nB;C;5;;Yes\n",
        "EUtranCellFDD;neighborCellRef;pmHoExeAttLteIntraF;cellIndividualOffsetEUtran;isHoAllowed\n"
        "A;MeContext=8,EUtranCellFDD=B;1200;-3;true\nB;MeContext=8,EUtranCellFDD=C;5;0;false\n",
        "EUtranCellFDD,EUtranCellRelation,HO,CIO,isHoAllowed\nA,0011-8-1,1200,-3,1\nB,8-2,5,0,0\n",
        "Local Cell Name,Neighbour Cell Name,Handovers,Cell Individual Offset(dB),NoHoFlag\n"
        "A,B,1200,dB-3,PERMIT_HO_ENUM\nB,C,5,dB0,FORBID_HO_ENUM\n",
        "LNBTS,LNCEL,ecgiAdjEnbId,ecgiLcrId,HO Att,CIO index,handoverAllowed\n"
        "7,1,8,1,1200,12,allowed\n8,1,8,2,5,15,forbidden\n",
        "From,To,HO,CIO,Lock\nMRBTS-7/LNBTS-7/LNCEL-1,LNBTS-8/LNCEL-1,1200,-3,0\nB,C,5,0,1\n",
        "Source ECI,Target ECI,Count,Offset,Lock\n1793,2049,1200,-3.0,0\n2049,2050,5,0,1\n",
        "Date,From,To,HO,CIO,Lock\n1,A,B,600,-3,\n2,A,B,600,-3,\n2,A,B,600,-3,\n1,B,C,5,0,1\n",
    ],
)
def test_a_table_of_relations_is_read_as_vendors_write_it(plan, table):
    document = plan(sites=SITES, neighbours=table)
    assert relations(document) == [("A", "B", 1200, -3, False), ("B", "C", 5, 0, True)]
    assert [cell.x for cell in document.access_points] == [0, 500, None]


def test_relations_to_cells_outside_the_list_are_passed_over_and_counted(plan):
    table = "from,to,target site\nA,B,\nA,Z,\nZ,B,\nA,2,9\nA,A,\nB,,\n"
    assert relations(plan(sites=SITES, neighbours=table)) == [("A", "B", None, 0, False)]
    assert "line 3: 'Z' is not among the sites; passed over 3 row(s)" in plan.said
    assert "line 6: a cell is its own neighbour; passed over 2 row(s)" in plan.said


def test_a_count_or_a_position_that_is_not_available_is_unknown(plan):
    sites = "id,x,y\n,m,m\nA,0,0\nB,N/A,N/A\n"
    document = plan(sites=sites, neighbours="from,to,ho\nA,B,NIL\nB,A,7\n")
    assert handovers(document) == {("A", "B"): None, ("B", "A"): 7}
    assert [cell.x for cell in document.access_points] == [0, None]


def test_a_table_of_relations_needs_no_sites(plan):
    document = plan(neighbours="Source Site,Source Cell,Target Site,Target Cell\nW,1,E,1\n")
    assert [cell.id for cell in document.access_points] == ["W/1", "E/1"]


def test_offsets_that_look_like_indices_are_read_only_once_they_are_named(plan):
    table = "from,to,cellIndOffNeigh\nA,B,14\nB,A,16\n"
    with pytest.raises(PeroneError, match=r"looks like the index.*offset_index=cellIndOffNeigh"):
        plan(neighbours=table)
    for role, offsets in ("offset_index", [-1, 1]), ("offset_db", [14, 16]):
        document = plan(neighbours=table, columns={"neighbours": {role: "cellIndOffNeigh"}})
        assert [each.offset_db for each in document.neighbours] == offsets


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("from,to,cio\nA,B,-7\n", "line 2: cio '-7' is not in Q-OffsetRange"),
        ("from,to,cio\nA,B,1\nA,B,2\n", "line 3: the offset is 2 dB, but 1 at"),
        ("from,to,locked\nA,B,perhaps\n", "line 2: .*neither yes nor no"),
        ("from,to,handoverAllowed\nA,B,0\n", "mostly 0"),
        ("from,to,ho\nA,B,-1\n", "line 2: .*below 0"),
        ("from,to,ho\nA,B,1.234\n", "line 2: ho: .*--decimal"),
        ("from,to\nX,Y\n", "'X' is not among the sites, and no relation is left"),
        ("from,whither\nA,B\n", "neighbours.to=NAME"),
    ],
)
def test_relations_that_cannot_be_trusted_say_where_and_why(plan, table, cause):
    with pytest.raises(PeroneError, match=cause):
        plan(sites=SITES, neighbours=table)


@pytest.mark.parametrize("label", ["Total", "Gesamt", "Subtotal:"])
def test_a_last_row_of_totals_is_passed_over(plan, label):
    document = plan(neighbours=f"from,to,ho\nA,B,4\nB,A,#DIV/0!\n{label},all,4\n")
    assert handovers(document) == {("A", "B"): 4, ("B", "A"): None}
    assert "line 4: a total" in plan.said


def test_a_word_for_totals_in_an_unread_column_does_not_drop_the_last_row(plan):
    document = plan(neighbours="from,to,quality\nA,B,Good\nB,A,Average\n")
    assert list(handovers(document)) == [("A", "B"), ("B", "A")]
