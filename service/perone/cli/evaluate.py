"""`perone evaluate`."""

import json
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from perone.cli.inputs import (
    Gap,
    NetworkFile,
    Traces,
    WorkingDays,
    check_output,
    notify,
    reads_traces,
)
from perone.cli.terminal import print_table
from perone.traces.options import TraceOptions

_IN_EVERY_REPORT = "perone", "predictive", "strongest", "ops", "dynamic"


@reads_traces
def evaluate(
    traces: Traces,
    network_file: NetworkFile,
    options: TraceOptions,
    only_working_days: WorkingDays = False,
    gap: Gap = 5e-5,
    policies: Annotated[
        list[str] | None, Option("--policy", help="Play only this policy; may be repeated.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of the table.")] = False,
    report_file: Annotated[Path | None, Option("--report", help="Write an HTML report.")] = None,
    slots_file: Annotated[
        Path | None, Option("--slots", help="Write each slot's results as a CSV table.")
    ] = None,
) -> None:
    """Compare policies on a trace, or study a history of cell loads. Needs no service."""
    from perone.evaluation import compare, history, slot_table
    from perone.planning.documents import read_document
    from perone.store.allocation import keep_freed_memory
    from perone.traces.count_places import relation_names
    from perone.traces.files import read_trace

    keep_freed_memory()
    if report_file:
        check_output("--report", report_file)
        policies = policies and [*policies, *_IN_EVERY_REPORT]
    if slots_file:
        check_output("--slots", slots_file, ".csv")
    document, network = read_document(network_file, notify, options.dialect.encoding)
    options = replace(options, working_days=only_working_days)
    trace = read_trace(traces, network, notify, options, relation_names(document))
    title = f"PerOnE on {network_file.stem}"
    if network.cells:
        from perone.evaluation.history_report import finding, history_report, modelled_gain, tables

        found = history.study(network, trace, policies)
        if as_json:
            print(json.dumps(history.summary(found)))
        else:
            print(textwrap.fill(finding(found), 100))
            for heading, rows in tables(found):
                print(f"\n{heading}")
                print_table(rows)
            print(f"\n{textwrap.fill(modelled_gain(found), 100)}")
        if slots_file:
            slot_table.write(slots_file, slot_table.of_history(found))
        if report_file:
            report_file.write_text(history_report(title, found, document), encoding="utf-8")
        return

    runs = compare.compare(network, trace, gap, notify, policies)
    if as_json:
        print(json.dumps(compare.summary(runs)))
    else:
        print_table(compare.table(runs))
    if slots_file:
        slot_table.write(slots_file, slot_table.of_runs(network, trace.times, runs))
    if report_file:
        from perone.evaluation.report import report

        report_file.write_text(report(title, document, network, trace, runs), encoding="utf-8")
