"""The fleet groups events into incidents, and stays within its limits."""

import msgspec

from okgd.pipeline.ui import fleet as limits
from okgd.pipeline.ui.fleet import Fleet
from tests.pipeline.ui.examples import chart, event, view


def test_events_are_grouped_and_one_that_is_read_again_changes_nothing():
    fleet = Fleet()
    events = [
        event(like="older"),
        event("updated", 110, severity="critical"),
        event("resolved", 150, severity="critical"),
    ]
    for each in 2 * [*events, event("silent", 160, None)]:
        fleet.add_event(each)
    [graph] = fleet.graphs()
    [incident] = graph.incidents.values()
    assert (incident.events, incident.latest_change, incident.closing) == (tuple(events), *events[1:])
    assert (incident.severity, incident.like, len(graph.silences), graph.view) == ("critical", "older", 1, None)


def test_a_long_incident_keeps_its_first_event_and_its_latest():
    fleet = Fleet()
    for step in range(100, 200):
        fleet.add_event(event("updated" if step > 100 else "raised", step))
    incident = fleet.graph("plant").incidents["first"]
    assert ([each.step for each in incident.events], incident.left_out) == ([100, *range(180, 200)], 79)


def test_the_oldest_are_forgotten_but_not_an_open_incident_of_a_quieter_graph(monkeypatch):
    monkeypatch.setattr(limits, "INCIDENTS_PER_GRAPH", 3)
    monkeypatch.setattr(limits, "CLOSED_INCIDENTS", 5)
    monkeypatch.setattr(limits, "CHART_BYTES", 2 * len(msgspec.msgpack.encode(chart("0"))))
    fleet = Fleet()
    fleet.add_event(event(graph="quiet"))
    for graph in "ab":
        for incident in "01234":
            fleet.add_event(event("resolved", incident=incident, graph=graph))
            fleet.set_chart(graph, chart(incident))
    assert [list(graph.incidents) for graph in fleet.graphs()] == [["3", "4"], ["2", "3", "4"], ["first"]]
    assert [fleet.chart("b", incident) for incident in "234"] == [None, chart("3"), chart("4")]


def test_a_deleted_graph_is_forgotten_and_what_a_reader_holds_does_not_change():
    fleet = Fleet()
    fleet.set_view(view(), 5.0)
    held = fleet.graph("plant")
    fleet.add_event(event())
    fleet.set_chart("plant", chart())
    fleet.remove_graph("plant")
    assert (fleet.graphs(), fleet.chart("plant", "first")) == ([], None)
    assert (held.view, held.written_at, held.incidents) == (view(), 5.0, {})
