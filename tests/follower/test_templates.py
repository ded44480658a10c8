"""Offsets in the forms that configuration tools take."""

import json

import pytest
from lxml import etree

from perone import PeroneError
from perone.follower import running
from tests.cells import line
from tests.follower.rig import Rig, TableEquipment

LTE = "SubNetwork=1,ManagedElement={0},ENBFunction=1,EUtranCellFDD={0}1"
ADDRESSES = {
    "3gpp": lambda j, k: {"dn": f"{LTE.format(j)},EUtranRelation={k}", "target_dn": LTE.format(k)},
    "nokia": lambda j, k: {"dn": f"MRBTS-1/LNBTS-1/LNCEL-{j}/LNREL-{k}"},
    "ericsson": lambda j, k: {"dn": f"{LTE.format(j)},EUtranCellRelation={k}"},
    "huawei": lambda j, k: {
        "node": f"Hill {j}",
        "local_cell_id": "5",
        "mcc": "001",
        "mnc": "01",
        "enodeb_id": "7002",
        "cell_id": str(ord(k)),
    },
}


def document(address):
    return line(
        neighbours=[{"from": j, "to": k, "address": address(j, k)} for j, k in ("ab", "ba")]
    )


@pytest.fixture
def follow(service, name, tmp_path):
    """Starts a follower with a template. Its rig's `files` are the texts that it has written."""
    rigs = []

    def start(template, fields):
        class Tool(TableEquipment):
            def reach(self, **_):
                return running.EquipmentOptions(tmp_path / "tables", template=str(template))

            def collect(self):
                return []

        rigs.append(rig := Rig(service.url, name, tmp_path, fields, equipment=Tool))
        rig.files = lambda: [p.read_text() for p in sorted(tmp_path.glob("tables/offsets-*"))]
        return rig.start()

    yield start
    for rig in rigs:
        rig.__exit__()


def own(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_bulk_cm_nests_each_relation_under_its_name_and_falls_come_first(follow):
    (text,) = follow("3gpp", document(ADDRESSES["3gpp"])).play(1).files()
    root = etree.fromstring(text.encode())
    assert [etree.QName(each).localname for each in root] == [
        "fileHeader",
        *["configData"] * 2,
        "fileFooter",
    ]
    found = [
        (
            [each.get("id") for each in relation.iterancestors() if each.get("id")],
            relation.get("modifier"),
            [leaf.text for leaf in relation.find("{*}attributes")],
        )
        for relation in root.iter("{*}EUtranRelation")
    ]
    assert found == [
        (["b1", "1", "b", "1"], "update", [LTE.format("a"), "dB-4"]),
        (["a1", "1", "a", "1"], "update", [LTE.format("b"), "dB4"]),
    ]


def test_raml_keeps_a_name_with_markup_as_text(follow):
    odd = '<x a="1">&é'
    (text,) = follow("nokia", document(lambda j, k: ADDRESSES["nokia"](j + odd, k))).play(1).files()
    objects = etree.fromstring(text.encode()).iter("{*}managedObject")
    assert [(each.get("distName"), each.get("operation"), each[0].text) for each in objects] == [
        (f"PLMN-PLMN/MRBTS-1/LNBTS-1/LNCEL-b{odd}/LNREL-a", "update", "-4dB"),
        (f"PLMN-PLMN/MRBTS-1/LNBTS-1/LNCEL-a{odd}/LNREL-b", "update", "4dB"),
    ]


@pytest.mark.parametrize(("carriers", "kind"), [("xx", "INTRA"), ("xy", "INTER")])
def test_mml_has_a_command_for_each_relation_and_a_restore_needs_no_document(
    follow, carriers, kind
):
    fields = document(ADDRESSES["huawei"])
    for cell, carrier in zip(fields["access_points"], carriers, strict=False):
        cell["carrier"] = carrier
    rig = follow("huawei", fields).play(1)
    rig.is_connected = False
    rig.undo()
    command = (
        f'MOD EUTRAN{kind}FREQNCELL:LOCALCELLID=5,MCC="001",MNC="01",ENODEBID=7002,'
        "CELLID={},CELLINDIVIDUALOFFSET=dB{};{{Hill {}}}\n"
    ).format
    assert rig.files() == [
        command(97, -4, "b") + command(98, 4, "a"),
        command(98, 0, "a") + command(97, 0, "b"),
    ]


def test_ericssons_form_sets_each_relation_by_its_full_name(follow):
    (text,) = follow("ericsson", document(ADDRESSES["ericsson"])).play(1).files()
    assert text.split("\n\n")[0].splitlines() == [
        "SET",
        f'FDN : "{LTE.format("b")},EUtranCellRelation=a"',
        "cellIndividualOffsetEUtran : -4",
    ]


@pytest.mark.parametrize(
    ("form", "change", "cause"),
    [
        ("huawei", {"mcc": None}, r"no 'mcc'. That is neighbours\[\].address.mcc .*--column"),
        ("3gpp", {"target_dn": None}, "no 'target_dn'"),
        ("huawei", {"cell_id": "1,MCC=2"}, "is not a number"),
        ("huawei", {"node": "Hill};RMV CELL"}, "which this form cannot hold"),
        ("ericsson", {"dn": 'MeContext="1,EUtranCellRelation=1'}, "which this form cannot hold"),
        ("3gpp", {"dn": "MeContext=1,a b=1,EUtranRelation=1"}, "must lead through 3GPP's"),
        ("3gpp", {"dn": "EUtranCellFDD=1,EUtranRelation=1"}, "must be a full one"),
        ("ericsson", {"dn": "EUtranCellFDD=1,EUtranCellRelation=1"}, "must be a full one"),
        ("nokia", {"dn": "PLMN-PLMN/MRBTS-1/LNBTS-1/LNCEL-1"}, "must end in an LNREL"),
    ],
)
def test_what_a_form_lacks_or_cannot_hold_is_an_error_at_the_start(follow, form, change, cause):
    fields = document(ADDRESSES[form])
    last = fields["neighbours"][-1]
    last["address"] = {key: text for key, text in (last["address"] | change).items() if text}
    with pytest.raises(PeroneError, match=f"--template {form}, for 'b' to 'a': .*{cause}"):
        follow(form, fields)


def test_a_relation_that_an_edit_leaves_with_no_address_is_left_out_with_its_pair(follow):
    fields = document(ADDRESSES["nokia"])
    rig = follow("nokia", fields)
    rig.round()
    added = [{"from": "a", "to": "c", "address": ADDRESSES["nokia"]("a", "c")}]
    added.append({"from": "c", "to": "a"})
    rig.admin.put_network(rig.id, fields | {"neighbours": fields["neighbours"] + added})
    assert rig.play(1).files()[0].count("<managedObject") == 2
    assert any("such relations are not steered" in each for each in rig.said)


def test_a_users_own_template_is_escaped_by_its_suffix(follow, tmp_path):
    text = '[{% for w in writes %}["{{ w.key }}", {{ w.offset_db }}]{{ "," * (not loop.last) }}'
    template = own(tmp_path, "plan.json.j2", "\ufeff" + text + "{% endfor %}]")
    rig = follow(template, document(lambda j, k: {"key": f'{j}"\\{{{{ 1 }}}}'})).play(1)
    assert json.loads(rig.files()[0]) == [['b"\\{{ 1 }}', -4], ['a"\\{{ 1 }}', 4]]
    assert next(tmp_path.glob("tables/offsets-*")).suffix == ".json"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ok\n{% for w in writes %}", r"mine.j2, line \d: Unexpected end"),
        ("{{ wirtes }}", "mine.j2, for 'a' to 'b': 'wirtes' is undefined"),
        ("{{ writes[0].offset_db / 0 }}", "division by zero"),
        ("{% include 'other' %}", "mine.j2"),
        ("nothing", "mine.j2, for 'a' to 'b': it does not write the offset"),
    ],
)
def test_a_broken_template_is_named_with_the_cause(follow, tmp_path, text, cause):
    with pytest.raises(PeroneError, match=cause):
        follow(own(tmp_path, "mine.j2", text), line())


def test_an_unknown_form_lists_the_known_ones(follow):
    with pytest.raises(PeroneError, match="is not a file, nor one of 3gpp"):
        follow("zte", line())
