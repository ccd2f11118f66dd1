"""Builds the dashboards with Grafana's Foundation SDK. Run `python deploy/grafana/build.py` after a change."""

from pathlib import Path

from grafana_foundation_sdk.builders import bargauge, common, dashboard, heatmap, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.heatmap import HeatmapColorMode
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = options.DataSourceRef("prometheus", "${datasource}")
GRAPH = 'graph="$graph"'
STATES = {
    "incident": "red",
    "failed": "purple",
    "silent": "orange",
    "warming_up": "blue",
    "watching": "green",
    "waiting": "gray",
}


def over_time(expression, legend=""):
    return prometheus.Dataquery().expr(expression).legend_format(legend).range()


def now(expression, legend=""):
    return prometheus.Dataquery().expr(expression).legend_format(legend).instant()


def of_graph(metric, by=""):
    """A metric of the chosen graph, whichever worker has it."""
    return f"max by ({by}) ({metric}{{{GRAPH}}})"


def rate(counter, by=""):
    return f"sum by ({by}) (rate({counter}[$__rate_interval]))"


def panel(kind, title, width, height, *queries):
    targets = [query.ref_id(letter).datasource(SOURCE) for letter, query in zip("ABCDEF", queries, strict=False)]
    return kind.Panel().title(title).span(width).height(height).datasource(SOURCE).targets(targets)


def chart(title, unit, *queries, width=8, height=8):
    legend = common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)
    tooltip = common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI).sort(options.SortOrder.DESCENDING)
    built = panel(timeseries, title, width, height, *queries).unit(unit).axis_soft_min(0)
    return built.legend(legend.display_mode(options.LegendDisplayMode.LIST)).tooltip(tooltip)


def tile(title, width, *queries):
    built = panel(stat, title, width, 4, *queries).reduce_options(latest()).graph_mode(options.BigValueGraphMode.NONE)
    return built.color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("text"))


def listing(title, width, height, expression, columns, sort_by):
    """A table with a row for each series. `columns` maps the labels, and "Value", to headings."""
    arrange = {
        "excludeByName": {"Time": True},
        "indexByName": {name: place for place, name in enumerate(columns)},
        "renameByName": columns,
    }
    return (
        panel(table, title, width, height, now(expression).format(PromQueryFormat.TABLE))
        .with_transformation(model.DataTransformerConfig("organize", options=arrange))
        .sort_by([common.TableSortByFieldState().display_name(sort_by).desc(True)])
    )


def latest():
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def setting(name, value):
    return [model.DynamicConfigValue(name, value)]


def coloured(built, colours):
    for series, colour in colours.items():
        built.override_by_name(series, setting("color", {"mode": "fixed", "fixedColor": colour}))
    return built


def board(uid, title, panels):
    built = (
        dashboard.Dashboard(title)
        .uid(uid)
        .tags(["okgd"])
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .link(
            dashboard.DashboardLink("okgd")
            .type(model.DashboardLinkType.DASHBOARDS)
            .tags(["okgd"])
            .keep_time(True)
            .placement(None)
        )
    )
    for number, each in enumerate(panels, 1):
        built.with_panel(each.id(number))
    return built


def fleet():
    url = "/d/okgd-graph?var-datasource=${datasource}&var-graph=${__value.text:percentencode}"
    by_state = "sum by (state) (max by (graph, state) (okgd_graph_state))"
    link = setting("links", [{"title": "Open the graph", "url": url}])
    incidents = (
        "1000 * max by (graph, severity, nodes) ((okgd_incident_onset_timestamp_seconds "
        "* on (graph, instance) group_left (severity) okgd_incident_info) and on (graph) okgd_incident_open == 1)"
    )
    columns = {"graph": "Graph", "severity": "Severity", "nodes": "Nodes", "Value": "Since"}
    scores = "max by (graph) (okgd_score / (okgd_threshold > 0))"
    panels = [
        coloured(tile("Graphs by state", 13, now(by_state, "{{state}}")), STATES),
        tile(
            "Graphs without alerts",
            5,
            *(now(f"sum(max by (graph) (okgd_{name}))", name) for name in ("muted", "backfill")),
        ),
        tile("Workers", 6, now('sum(up{job="okgd"})', "up"), now("sum(okgd_ready)", "ready")),
        listing("Open incidents", 14, 8, incidents, columns, "Since")
        .override_by_name("Graph", link)
        .override_by_name("Since", setting("unit", "dateTimeAsIso")),
        listing(
            "Nearest to an alarm",
            10,
            8,
            f"topk(20, {scores})",
            {"graph": "Graph", "Value": "Score / threshold"},
            "Score / threshold",
        )
        .override_by_name("Graph", link)
        .override_by_name("Score / threshold", setting("decimals", 2)),
        coloured(chart("Graphs by state over time", "none", over_time(by_state, "{{state}}"), width=12), STATES),
        chart(
            "Alarm events in the last 5 minutes",
            "none",
            over_time("sum by (kind) (increase(okgd_alarms_total[5m]))", "{{kind}}"),
            width=12,
        ),
        chart(
            "Intake",
            "cps",
            over_time(rate("okgd_observations_total", "instance"), "observations at {{instance}}"),
            over_time(rate("okgd_records_total"), "records"),
            over_time(rate("okgd_forwarded_records_total"), "forwarded records"),
        ),
        chart(
            "Consumer lag, in records",
            "short",
            over_time("sum by (instance) (okgd_consumer_lag_records)", "{{instance}}"),
        ),
        chart("Dead letters", "cps", over_time(rate("okgd_rejected_records_total", "reason"), "{{reason}}")),
        chart(
            "Step and commit time, 99th percentile",
            "s",
            *(
                over_time(f"histogram_quantile(0.99, {rate(f'okgd_{name}_duration_seconds_bucket', 'le')})", name)
                for name in ("step", "commit")
            ),
        ),
        chart(
            "Mean restore time since the worker started",
            "s",
            over_time("okgd_restore_duration_seconds_sum / (okgd_restore_duration_seconds_count > 0)", "{{instance}}"),
        ),
        chart(
            "Memory and snapshots",
            "bytes",
            over_time('process_resident_memory_bytes{job="okgd"}', "memory of {{instance}}"),
            over_time("sum(okgd_snapshot_size_bytes)", "all snapshots"),
        ),
    ]
    return board("okgd-fleet", "okgd: fleet", panels)


def graph():
    onset = "okgd_incident_onset_timestamp_seconds"
    suspects = of_graph("okgd_incident_node_share_ratio", "node, reason")
    node_scores = of_graph("okgd_node_score", "node")
    strongest = f"topk(25, max by (node) (max_over_time(okgd_node_score{{{GRAPH}}}[$__range] @ end())))"
    state = tile("State", 4, now(of_graph("okgd_graph_state", "state") + " == 1", "{{state}}"))
    score = chart(
        "Score against threshold",
        "none",
        over_time(f"max(max_over_time(okgd_score{{{GRAPH}}}[$__interval]))", "score"),
        over_time(of_graph("okgd_threshold"), "threshold"),
        width=14,
        height=9,
    )
    panels = [
        coloured(state, STATES)
        .text_mode(options.BigValueTextMode.NAME)
        .color_mode(options.BigValueColorMode.BACKGROUND),
        tile("Latest severity", 3, now(of_graph("okgd_incident_info", "severity"), "{{severity}}"))
        .text_mode(options.BigValueTextMode.NAME)
        .no_value("None yet"),
        tile("Latest incident began", 5, now("1000 * " + of_graph(onset))).unit("dateTimeAsIso").no_value("None yet"),
        tile("Latest step", 4, now("1000 * " + of_graph("okgd_last_step_timestamp_seconds"))).unit("dateTimeFromNow"),
        tile("Warm-up", 3, now(of_graph("okgd_warmup_progress_ratio"))).unit("percentunit"),
        tile("Nodes", 5, now(of_graph("okgd_nodes"), "known"), now(of_graph("okgd_silent_nodes"), "silent")),
        listing(
            "Latest change: what and where",
            10,
            9,
            suspects,
            {"node": "Node", "reason": "Reason", "Value": "Share"},
            "Share",
        )
        .override_by_name("Share", setting("unit", "percentunit") + setting("custom.width", 80))
        .override_by_name("Node", setting("custom.width", 160)),
        coloured(score, {"score": "blue", "threshold": "red"}),
        panel(bargauge, "Top nodes now", 10, 13, now(f"sort_desc(topk(10, {node_scores}))", "{{node}}"))
        .orientation(options.VizOrientation.HORIZONTAL)
        .reduce_options(latest())
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("orange"))
        .decimals(1)
        .min(0),
        panel(heatmap, "Nodes over time", 14, 13, over_time(f"{node_scores} and {strongest}", "{{node}}"))
        .description("The 25 nodes with the highest score in this time range")
        .calculate(False)
        .max_data_points(200)
        .rows_frame(heatmap.RowsHeatmapOptions().value("score").layout(options.HeatmapCellLayout.UNKNOWN))
        .color(heatmap.HeatmapColorOptions().mode(HeatmapColorMode.SCHEME).scheme("Oranges").steps(64).min(0)),
        chart(
            "Readings that were not scored",
            "cps",
            over_time(rate(f"okgd_missing_readings_total{{{GRAPH}}}"), "missing"),
            over_time(rate(f"okgd_late_readings_total{{{GRAPH}}}"), "late"),
            over_time(rate(f"okgd_duplicate_readings_total{{{GRAPH}}}"), "duplicate"),
            width=12,
        ),
        chart("Steps", "cps", over_time(rate(f"okgd_steps_total{{{GRAPH}}}"), "steps"), width=12),
    ]
    chooser = (
        dashboard.QueryVariable("graph")
        .label("Graph")
        .datasource(SOURCE)
        .query("label_values(okgd_graph_state, graph)")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )
    alarm = f"okgd_last_alarm_timestamp_seconds{{{GRAPH}}} + on (instance) group_right 0 * {onset}{{{GRAPH}}}"
    built = board("okgd-graph", "okgd: graph", panels).with_variable(chooser)
    for name, colour, times in (("Alarm", "red", alarm), ("Onset", "orange", f"{onset}{{{GRAPH}}}")):
        mark = dashboard.AnnotationQuery().name(name).icon_color(colour).datasource(SOURCE).enable(True).step("5s")
        mark.expr(f"1000 * max by (incident, nodes) ({times})").use_value_for_time(True)
        built.annotation(mark.title_format(name).text_format("{{nodes}}"))
    return built


def files():
    """The text of each dashboard, by its path."""
    folder, encoder = Path(__file__).parent / "dashboards", JSONEncoder(sort_keys=True, indent=1)
    return {folder / f"{make.__name__}.json": encoder.encode(make().build()) + "\n" for make in (fleet, graph)}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
