"""Each vendor's names for columns, objects and counters.

To support another vendor, add an entry to `PROFILES` and a sample file to tests/fixtures/vendors.
Lists of names are strings with spaces between the names, the likeliest first. Headings are written
as `perone.tables.names.name_key` spells them.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class VendorProfile:
    """The names that one vendor's exports use.

    Attributes:
        headings: For each role, the headings that have this meaning in any table. The roles are
            those of a table of relations, plus `cell`, `site_name`, `node`, `local_number` and
            `cell_number`, which site sheets have too. `offset_in_db` is an offset that is always in
            dB and never an index. A handover counter is listed without its `Intra` or `Inter`.
        marks: The headings that identify this vendor's table of relations. The table must have a
            heading for each word, where `|` separates alternatives. It must have none for a word
            that starts with `!`.
        marked: For each role, the headings that have this meaning, and no other, in a table that
            `marks` identifies.
        relations: The classes of managed object that are relations between cells.
        dn: A template that builds a relation's distinguished name from a row's columns.
        loads: Formulas for downlink PRB utilisation, as `used / available` or `used / unit`. If
            several counters stand before the `/`, the first is required, and the others are added
            to it where a file has them.
        counters: For each counter of an observation, formulas in the syntax of `--counter`. The
            parts around a `&` are added together, and a file need not have all of them.
    """

    name: str
    headings: Mapping[str, str] = field(default_factory=dict)
    marks: str = ""
    marked: Mapping[str, str] = field(default_factory=dict)
    relations: str = ""
    dn: str = ""
    loads: tuple[str, ...] = ()
    counters: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def is_marked(self, keys: Collection[str]) -> bool:
        """Return whether `marks` identifies a table with these heading keys as this vendor's."""
        return bool(self.marks) and all(
            any(name in keys for name in word.lstrip("!").split("|")) != word.startswith("!")
            for word in self.marks.split()
        )


PROFILES = (
    VendorProfile(
        "3gpp",
        {
            "cell": "eutrancellfdd eutrancellfddid eutrancelltdd eutrancell nrcelldu nrcellcu",
            "from": "eutrancelltddid nrcellcuid",
            "from_site": "managedelement managedelementid",
            "to": "nrcellrelation nrcellrelationid",
            "dn": "dn ldn measobjldn",
            "target_dn": "adjacentnrcellref adjacentcell",
            "handovers": "mmhoexereq hooutatttarget mmhoexesucc hooutsucctarget",
            "offset_in_db": "rsrpoffsetssb",
            "allowed": "ishoallowed",
            "balancing_allowed": "ismlballowed islballowed",
        },
        relations="eutranrelation nrcellrelation",
        loads=("RRU.PrbUsedDl / RRU.PrbAvailDl", "RRU.PrbTotDl / percent"),
        counters={
            "volume_mbit": ("DRB.PdcpSduVolumeDL", "DRB.IPVolDl / 1000"),
            "throughput_mbps": ("DRB.UEThpDl / 1000", "DRB.IPThpDl / 1000"),
            "connections": ("DRB.EstabSucc", "ERAB.EstabInitSuccNbr & ERAB.EstabAddSuccNbr"),
            "drops": ("DRB.RelActNbr", "ERAB.RelActNbr"),
            "handovers": ("MM.HoExeIntraReq & MM.HoExeInterReq", "HO.OutAttTarget"),
            "handover_failures": (
                "MM.HoExeIntraReq - MM.HoExeIntraSucc & MM.HoExeInterReq - MM.HoExeInterSucc",
                "HO.OutAttTarget - HO.OutSuccTarget",
                "HO.IntraSys.TooEarly + HO.IntraSys.TooLate + HO.IntraSys.ToWrongCell",
                "HO.OutFail.TooEarly + HO.OutFail.TooLate + HO.OutFail.ToWrongCell",
            ),
        },
    ),
    VendorProfile(
        "ericsson",
        {
            "site_name": "mecontext",
            "from_site": "nodeid",
            "to": "eutrancellrelation eutrancellrelationid",
            "dn": "fdn mo",
            "target_dn": "neighborcellref nrcellref",
            "handovers": "pmhoexeattlte pmhoexeatt pmhoexesucclte pmhoexesucc",
            "offset_in_db": "cellindividualoffseteutran cellindividualoffsetnr",
        },
        relations="eutrancellrelation",
        loads=(
            "pmPrbUsedDlDtch pmPrbUsedDlBcch pmPrbUsedDlPcch pmPrbUsedDlSrbFirstTrans"
            " / pmPrbAvailDl",
            "pmMacRBSymUsedPdschTypeA pmMacRBSymUsedPdcchTypeA pmMacRBSymUsedPdcchTypeB"
            " pmMacRBSymCsiRs / pmMacRBSymAvailDl",
        ),
    ),
    VendorProfile(
        "huawei",
        {
            "site_name": "基站名称",
            "local_number": "localcellid 本地小区标识",
            "cell_number": "小区标识",
            "from": "本地小区名称 本地小区标识",
            "from_site": "enodebfunctionname enodeb名称 ne 网元名称",
            "from_node": "本地enodeb标识",
            "to": "邻区小区名称",
            "handovers": "lhoncellexecattout lhhoncellexecattout lhhoncellexecsuccout "
            "特定两小区间切换出尝试次数 特定两小区间切换出执行次数",
            "offset_db": "小区偏移量",
            "locked": "nohoflag nohandoverindicator 禁止切换标识",
            "mcc": "mcc mobilecountrycode 移动国家码",
            "mnc": "mnc mobilenetworkcode 移动网络码",
        },
        marks="localcellid|本地小区标识 cellid|小区标识 mcc|mobilecountrycode|移动国家码 "
        "!targetcellid|neighbourcellid|neighborcellid|ncellid",
        marked={"to": "cellid 小区标识", "to_site": "enodebid enodeb标识 基站标识"},
        loads=(
            "L.ChMeas.PRB.DL.Used.Avg / L.ChMeas.PRB.DL.Avail",
            "1526726740 / 1526728433",
            "N.PRB.DL.Used.Avg / N.PRB.DL.Avail.Avg",
        ),
    ),
    VendorProfile(
        "nokia",
        {
            "cell": "lncelname",
            "node": "lnbts lnbtsid mrbts",
            "cell_number": "lcrid",
            "from": "lncel lncelid lcrid",
            "from_node": "lnbts lnbtsid",
            "from_number": "lcrid",
            "to": "ecgilcrid",
            "to_site": "ecgiadjenbid",
            "dn": "distname",
            "handovers": "hoattnb hosuccnb",
            "offset_db": "cellindoffneigh",
            "allowed": "handoverallowed",
        },
        marks="ecgiadjenbid|ecgilcrid|lncel|lncelid|lnrel|distname",
        marked={"offset_index": "cellindoffneigh", "allowed_if_0": "handoverallowed"},
        relations="lnrel",
        dn="MRBTS-{mrbts}/LNBTS-{lnbts}/LNCEL-{lncel}/LNREL-{lnrel}",
        loads=("DL_PRB_UTIL_TTI_MEAN / permille", "M8011C37 / permille"),
    ),
    VendorProfile(
        "zte",
        {
            "from": "小区",
            "to": "邻区关系",
            "handovers": "切换出请求次数 切换出执行请求次数 切换出成功次数 切换出执行成功次数",
            "offset_index": "cellindivoffset",
            "time": "开始时间",
        },
        marks="srcenbid|meid ncellid",
        marked={"from_site": "meid", "to_site": "enbid"},
    ),
)


def vendor_headings(role: str) -> str:
    """Return all vendors' headings for a role, separated by spaces."""
    return " ".join(each.headings[role] for each in PROFILES if role in each.headings)
