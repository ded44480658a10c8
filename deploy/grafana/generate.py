"""The Grafana dashboards. `make dashboards` writes them to dashboards/.

Every replica reports each network from Redis, so those metrics take the maximum over replicas.
Request metrics are each replica's own, and are summed.
"""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, text, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import (
    BigValueGraphMode,
    LegendDisplayMode,
    LegendPlacement,
)

FOLDER = Path(__file__).parent / "dashboards"
SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
REQUESTS = "perone_http_request_duration_seconds"


def now(metric, by="network"):
    return f'max by ({by}) (perone_{metric}{{network="$network"}})'


def growth(total, window):
    """The sum of a total's steps upward.

    A restore or a reset lowers it, and increase() would then count all that is left as new. The
    `and` keeps the last step from being repeated while nothing is scraped.
    """
    return f"sum_over_time((clamp_min(idelta({total}[10m:]), 0) and {total})[{window}:])"


def lately(metric, by="network"):
    """The maximum comes first, so that a replica which comes or goes loses no increase."""
    return growth(now(metric, by), "$window")


def or_none(query, label, words):
    """A line at zero that says why, where a network has no such series."""
    return f'{query} or on () label_replace(vector(0), "{label}", "{words}", "", "")'


def panel(builder, title, description, unit, queries):
    builder.title(title).description(description).unit(unit).datasource(SOURCE)
    for letter, (legend, query) in zip("ABCD", queries.items(), strict=False):
        target = prometheus.Dataquery().expr(query).legend_format(legend).ref_id(letter)
        builder.with_target(target.instant() if isinstance(builder, stat.Panel) else target)
    return builder


def figure(title, description, query, unit="short", red_from=None):
    steps = [model.Threshold(value=None, color="green" if red_from else "text")]
    steps += [model.Threshold(value=red_from, color="red")] if red_from else []
    limits = dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)
    builder = stat.Panel().span(4).height(4).thresholds(limits).graph_mode(BigValueGraphMode.NONE)
    builder.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    return panel(builder, title, description, unit, {title: query})


def worded(builder, words):
    """A figure that shows these words for these values."""
    results = {value: model.ValueMappingResult(text=word) for value, word in words.items()}
    return builder.mappings([model.ValueMap(options=results)])


def state():
    query = (
        f"({now('steering_on')} == 0)"
        f' or on () 3 * max(perone_trial_verdict{{network="$network", verdict="running"}})'
        f" or on () 2 - {now('watching')} or on () vector(4)"
    )
    words = ["off", "watching", "steering", "in a trial", "gives shares"]
    shown = figure("State", "The switch, and whether anything is written.", query)
    return worded(shown, {str(value): word for value, word in enumerate(words)})


def where_set(query):
    """Without the times in which offsets were only assumed to be set."""
    return f"{query} unless on () {lately('assumed_slots_total')} > 0"


def chart(title, description, queries, unit="short", span=12):
    legend = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    builder = (
        timeseries.Panel().span(span).height(8).legend(legend.placement(LegendPlacement.BOTTOM))
    )
    return panel(builder, title, description, unit, queries)


def board(name, variables, panels):
    built = dashboard.Dashboard(f"PerOnE {name}").uid(f"perone-{name}").tags(["perone"])
    built.refresh("10s").time("now-1h", "now").tooltip(model.DashboardCursorSync.CROSSHAIR)
    built.with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
    for variable in variables:
        built.with_variable(variable)
    for number, each in enumerate(panels, 1):
        built.with_panel(each.id(number))
    return built.build()


def loads(title, description, query):
    queries = {"{{access_point}}": query, "threshold": now("load_threshold_ratio")}
    description += " Above the dashed threshold is a violation."
    return chart(title, description, queries, "percentunit").override_by_query(
        "B",
        [
            model.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]}),
            model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": "red"}),
        ],
    )


def experienced(title, part, whole, unit="percentunit"):
    ratio = f"{lately(f'{part}_total')} / ({lately(f'{whole}_total')} > 0)"
    queries = {"measured {{counters}}": or_none(ratio, "counters", "by no cell")}
    return chart(title, "From the cells' counters, over the chosen time.", queries, unit, 8)


def network():
    which = (
        dashboard.QueryVariable("network")
        .datasource(SOURCE)
        .query("label_values(perone_slots_total, network)")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
    )
    window = dashboard.CustomVariable("window").label("sum over").values("1m,10m,1h,6h,1d")
    window.current(model.VariableOption(text="1h", value="1h"))
    cell, learner = "{{access_point}}", "{{learner}}"
    age = f"time() - {now('last_observation_timestamp_seconds')}"
    read = f"time() - {now('equipment_read_timestamp_seconds')} or on () vector(-1)"
    measured, gaps = (
        or_none(now(metric, "access_point"), "access_point", "no cell reports its load")
        for metric in ("access_point_measured_load_ratio", "access_point_load_gap_ratio")
    )
    panels = [
        state(),
        *(
            figure(title, description, f"{now(metric)} or on () vector(0)", red_from=red_from)
            for title, description, metric, red_from in (
                ("Away from the baseline", "Relations that we have set.", "set_relations", None),
                ("Pending", "Relations that are not as wanted.", "pending_relations", None),
                ("Foreign", "Relations that someone else has set.", "foreign_relations", 1),
                ("Capped", "Relations that a guard limits.", "capped_relations", None),
            )
        ),
        worded(
            figure("Last read", "Since offsets were read from the equipment.", read, "s"),
            {"-1": "never"},
        ),
        text.Panel()
        .title("To stop, and go back to the baseline")
        .content("`perone network stop ID`, or with the service down `perone follow --restore`")
        .span(24)
        .height(3),
        experienced("Users' throughput", "volume_mbit", "download_seconds", "Mbits"),
        experienced("Drop rate", "drops", "connections"),
        experienced("Failed handovers", "handover_failures", "handovers"),
        chart(
            "The trial's effects",
            "Measured: steered over unsteered days, with the ends of a 95% interval.",
            {
                "{{effect}} {{value}}": or_none(
                    now("trial_effect_ratio", "effect, value"), "effect", "none yet"
                )
            },
        ),
        chart(
            "The trial's progress",
            "Pairs of days that are done, and the verdict. The console has the report.",
            {
                "{{verdict}}": or_none(
                    f"{now('trial_verdict', 'verdict')} * scalar({now('trial_pairs_done')})",
                    "verdict",
                    "no trial",
                )
            },
        ),
        figure("Age of the feed", "Since the latest slot arrived.", age, "s").span(6),
        figure("Slots", "Learned since creation or reset.", now("slots_total")).span(6),
        figure(
            "Out of service",
            "Access points.",
            f"sum(1 - {now('access_point_available', 'access_point')})",
            red_from=1,
        ),
        figure(
            "Unserved", "Locations with no link in service.", now("unserved_locations"), red_from=1
        ),
        figure(
            "Unmeasured",
            "Locations estimated in the latest slot.",
            now("unmeasured_locations"),
            red_from=1,
        ),
        loads("Measured load", "What each cell reported for the latest slot.", measured),
        loads(
            "Modelled load", "In the latest slot.", now("access_point_load_ratio", "access_point")
        ),
        chart(
            "Measured cost and violations",
            "On the loads that cells reported, summed over the chosen time.",
            {
                "cost": lately("measured_cost_total"),
                "violations": lately("measured_violations_total"),
            },
        ),
        chart(
            "Raised offsets",
            "Of a network of neighbours: each relation that is wanted or set above the baseline.",
            {
                f"{{{{from}}}} → {{{{to}}}}, {which}": or_none(
                    now(metric, "from, to"), "from", "none"
                )
                for which, metric in (("wanted", "relation_offset_db"), ("set", "relation_set_db"))
            },
            "dB",
        ),
        chart(
            "Steering",
            "Of a network of neighbours: relations away from the baseline, and offsets written.",
            {
                "steered relations": f"{now('steered_relations')} or on () vector(0)",
                "changes in the slot": f"{now('slot_offset_changes')} or on () vector(0)",
                "pending": f"{now('pending_relations')} or on () vector(0)",
                "set by someone else": f"{now('foreign_relations')} or on () vector(0)",
            },
            span=8,
        ),
        chart(
            "Delay of the feed",
            "In slots. Decisions come too late while a live feed is later than declared.",
            {
                "declared": now("feed_delay_slots"),
                "lateness {{feed}}": or_none(
                    now("feed_lateness_slots"), "feed", "unknown: no live feed"
                ),
            },
            span=8,
        ),
        chart(
            "Notices",
            "Of the latest slot. While model_contradicted shows, trust no modelled figure.",
            {"{{code}}": or_none(now("notice", "code"), "code", "none")},
            span=8,
        ),
        chart(
            "Modelled cost against strongest signal",
            "Summed over the chosen time, unless its offsets were not read back. Lower is better.",
            {
                "served": lately("cost_total"),
                "strongest signal": where_set(lately("baseline_cost_total")),
            },
        ),
        chart(
            "Modelled violations",
            "Slots of an access point above the threshold, summed over the chosen time.",
            {
                "served": lately("violations_total"),
                "strongest signal": where_set(lately("baseline_violations_total")),
            },
        ),
        chart(
            "Modelled cost by learner",
            "Served or not. Set shadow to see both.",
            {learner: lately("learner_cost_total", "learner")},
        ),
        chart(
            "Modelled violations by learner",
            "Served or not.",
            {learner: lately("learner_violations_total", "learner")},
        ),
        chart(
            "Modelled regret bound",
            "At most this much was lost against the best association per zone in hindsight.",
            {"bound": now("regret_bound")},
        ),
        chart(
            "Model error",
            "Load that a cell measured, less the model's.",
            {cell: gaps},
            "percentunit",
        ),
    ]
    return board("network", [which, window], panels)


def service():
    def rate(metric, by):
        return f"sum by ({by}) (rate({metric}[$__rate_interval]))"

    def latency(quantile):
        buckets = rate(f"{REQUESTS}_bucket", "le, method, route")
        return {route: f"histogram_quantile({quantile}, {buckets})"}

    route, slots = "{{method}} {{route}}", "max by (network) (perone_slots_total)"
    panels = [
        figure("Replicas", "That Prometheus reaches.", "count(perone_redis_up)").span(6),
        figure(
            "Without Redis", "Replicas that cannot read it.", "sum(1 - perone_redis_up)", red_from=1
        ).span(6),
        figure("Networks", "In Redis.", f"count({slots}) or vector(0)").span(6),
        figure(
            "Unreadable",
            "Networks with damaged or newer state.",
            "max(perone_unreadable_networks)",
            red_from=1,
        ).span(6),
        chart(
            "Requests",
            "Over all replicas.",
            {route: rate(f"{REQUESTS}_count", "method, route")},
            "reqps",
        ),
        chart(
            "Errors",
            "Answers of 400 or more.",
            {"{{status}} {{route}}": rate("perone_http_errors_total", "status, route")},
            "reqps",
        ),
        chart("Median latency", "Over all replicas.", latency(0.5), "s"),
        chart("99th percentile of latency", "Over all replicas.", latency(0.99), "s"),
        chart(
            "Requests by replica",
            "",
            {"{{instance}}": rate(f"{REQUESTS}_count", "instance")},
            "reqps",
        ),
        chart("Slots learned", "In the last hour.", {"{{network}}": growth(slots, "1h")}),
    ]
    return board("service", [], panels)


def rendered():
    """Each file's text, by name."""
    files = {}
    for build in network, service:
        content = json.loads(JSONEncoder().encode(build()))
        for variable in content["templating"]["list"]:
            for key in "auto", "auto_count", "auto_min":  # The SDK's; not in Grafana's schema.
                del variable[key]
        files[f"{build.__name__}.json"] = json.dumps(content, indent=1, sort_keys=True) + "\n"
    return files


if __name__ == "__main__":
    for file, content in rendered().items():
        (FOLDER / file).write_text(content)
