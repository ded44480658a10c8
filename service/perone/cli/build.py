"""`perone network build`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from perone.cli.inputs import Decimal, Encoding, check_output, conditions, named_columns, notify
from perone.cli.node_flags import USUAL_SECONDS, KnownHosts, Netconf, NodeSeconds, access_to
from perone.errors import PeroneError
from perone.tables.dialect import Dialect

_CAUTIOUS = {"when": "overload", "max_offset_db": 6}  # So that a newcomer's first night is quiet.


def _setting(help: str) -> Any:
    return Option(help=help, rich_help_panel="The document's other fields", show_default=False)


def build(
    sites: Annotated[Path | None, Option(help="A table or GeoJSON of access points.")] = None,
    locations: Annotated[Path | None, Option(help="A table or GeoJSON of locations.")] = None,
    rates: Annotated[Path | None, Option(help="A table of rates, in place of geometry.")] = None,
    neighbours: Annotated[
        Path | None,
        Option("--neighbours", "--neighbors", help="A table of relations, in place of geometry."),
    ] = None,
    out: Annotated[Path, Option(help="The .json or .yaml file to write.")] = Path("network.json"),
    column: Annotated[
        list[str] | None,
        Option(metavar="FILE.ROLE=NAME", help="Name a column, as in sites.latitude=Breite."),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=A,B", help="Keep the sites with one of these values."),
    ] = None,
    within: Annotated[
        float | None, Option(min=0, help="Keep the sites within these metres of a location.")
    ] = None,
    crs: Annotated[str | None, Option(help="The system of x and y, such as EPSG:32632.")] = None,
    power_dbm: Annotated[float | None, Option(help="The power of sites that give none.")] = None,
    settings: Annotated[Path | None, _setting("A document, or part of one, to copy from.")] = None,
    bps_per_unit: Annotated[float | None, _setting("The bit/s of one unit of demand.")] = None,
    timezone: Annotated[str | None, _setting("schedule.timezone, such as Europe/Rome.")] = None,
    slot_seconds: Annotated[int | None, _setting("schedule.slot_seconds.")] = None,
    zones: Annotated[int | None, _setting("schedule.zones.")] = None,
    alpha: Annotated[float | None, _setting("objective.alpha.")] = None,
    load_threshold: Annotated[float | None, _setting("objective.load_threshold.")] = None,
    hysteresis_db: Annotated[float | None, _setting("handover.hysteresis_db.")] = None,
    max_offset_db: Annotated[float | None, _setting("handover.max_offset_db; 6.")] = None,
    when: Annotated[
        str | None, _setting("handover.when: overload, as by default, or always.")
    ] = None,
    max_step_db: Annotated[float | None, _setting("handover.max_step_db.")] = None,
    delay_slots: Annotated[int | None, _setting("feed.delay_slots.")] = None,
    sheet: Annotated[
        list[str] | None,
        Option(
            metavar="[FILE=]NAME",
            help="A workbook's sheet, by name or number: for all, or as in neighbours=Relations.",
            rich_help_panel="Reading the files",
        ),
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    netconf: Netconf = None,
    known_hosts: KnownHosts = None,
    node_seconds: NodeSeconds = USUAL_SECONDS,
) -> None:
    """Write a network document from a planner's tables, or from the nodes themselves.

    With --locations or --rates it is a network of locations; otherwise, one of neighbours.
    """
    from perone.planning.assemble import Plan, assemble
    from perone.planning.documents import document_text, is_yaml, read_fields
    from perone.planning.records import Source
    from perone.planning.summary import summary

    check_output("--out", out, ".json", ".yaml", ".yml")
    fields = read_fields(settings, notify, encoding) if settings else {}
    fields |= {} if bps_per_unit is None else {"bps_per_unit": bps_per_unit}
    sections: dict[str, dict[str, object]] = {
        "schedule": {"timezone": timezone, "slot_seconds": slot_seconds, "zones": zones},
        "objective": {"alpha": alpha, "load_threshold": load_threshold},
        "handover": {
            "hysteresis_db": hysteresis_db,
            "max_offset_db": max_offset_db,
            "max_step_db": max_step_db,
            "when": when,
        },
        "feed": {"delay_slots": delay_slots},
    }
    for section, flags in sections.items():
        flags = {name: value for name, value in flags.items() if value is not None}
        if flags and isinstance(earlier := fields.get(section) or {}, dict):
            fields[section] = earlier | flags

    if not (locations or rates) and isinstance(given := fields.get("handover") or {}, dict):
        fields["handover"] = _CAUTIOUS | given

    paths = {"sites": sites, "locations": locations, "rates": rates, "neighbours": neighbours}
    sheets = _sheets(sheet or [], paths)
    named = named_columns(column, [kind for kind, path in paths.items() if path])
    sources = {
        kind: Source(path, kind, named[kind], Dialect(encoding, decimal, sheets[kind]))
        for kind, path in paths.items()
        if path
    }
    relations = None
    if netconf:
        from perone.follower.netconf.survey import survey  # SSH is slow to import.

        if neighbours or locations or rates:
            raise PeroneError("--netconf gives the relations; of the tables, it takes only --sites")
        relations = survey(access_to(netconf, known_hosts, node_seconds), notify)
    plan = Plan(
        sites=sources.get("sites"),
        locations=sources.get("locations"),
        rates=sources.get("rates"),
        where=conditions(where or []),
        within_m=within,
        crs=crs,
        power_dbm=power_dbm,
        settings=fields,
        neighbours=sources.get("neighbours"),
        relations=relations,
    )
    document, network = assemble(plan, notify)
    out.write_text(document_text(document, is_yaml(out)), encoding="utf-8")
    if document.neighbours is None:
        content = f"{len(network.locations):,} locations, {len(network.link_rate_bps):,} links"
    else:
        content = f"{len(document.neighbours):,} neighbour relations"
    origins = {"rates": rates, "the table": neighbours, "the nodes": netconf}
    origin = next((name for name, path in origins.items() if path), "geometry")
    notify(f"wrote {out}: {len(network.access_points):,} access points, {content} from {origin}")
    for line in summary(document).splitlines() if document.neighbours else ():
        notify(line)


def _sheets(given: list[str], paths: dict[str, Path | None]) -> dict[str, str | None]:
    """Each table's sheet: the one named for it, or else the one named for all."""
    chosen: dict[str | None, str] = {}
    for text in given:
        kind, equals, name = text.partition("=")
        table, name = (kind, name) if equals and kind in paths else (None, text)
        if table in chosen or not name or (table and not paths[table]):
            raise PeroneError(
                f"--sheet {text}: give it once for all, or once for a FILE that is given"
            )
        chosen[table] = name
    return {kind: chosen.get(kind, chosen.get(None)) for kind in paths}
