"""What the pages say of a fleet."""

import math
import re
import socket
from urllib.request import Request, urlopen

import pytest
from msgspec.structs import replace

from okgd.pipeline.errors import InputError, OkgdError
from okgd.pipeline.monitor.views import CHARTS_KEPT, AcceptedPattern, Mute, Series
from okgd.pipeline.ui.fleet import Fleet
from okgd.pipeline.ui.routes import make_app
from okgd.pipeline.ui.web_server import WebServer, parse_address
from tests.pipeline.pages import Parsed
from tests.pipeline.ui.examples import at, chart, event, open_incident, view

INCIDENT = "/incident?graph=plant&id=first"


@pytest.fixture
def fleet():
    fleet = Fleet()
    fleet.is_loaded = True
    return fleet


@pytest.fixture
def client(fleet):
    return make_app(fleet, "okgd.toml", ["pages.example"], lambda: at(202)).test_client()


@pytest.fixture
def read(client):
    def read(path, status=200):
        answer = client.get(path)
        assert answer.status_code == status
        return Parsed(answer.text)

    return read


def test_the_fleet_is_worst_first_and_can_be_searched_and_paged(fleet, read):
    for number in range(1000):
        fleet.set_view(view(f"site-{number}"), at(200))
    fleet.set_view(view("site-70", silent=["tank"]), at(200))
    fleet.set_view(view("site-60", state="warming_up", progress=0.4, score=math.nan), at(200))
    open_incident(fleet, "site-50", severity="critical", is_muted=True)
    fleet.set_condition("site-40", "No worker has it.", False)
    open_incident(fleet, "site-300", severity="warning")
    open_incident(fleet, "site-900", severity="critical")
    open_incident(fleet, "site-55", severity="critical")
    fleet.set_condition("site-55", None, True)

    def listed(path):
        return [int(number) for number in re.findall(r"graph=site-(\d+)", " ".join(read(path).links))]

    assert listed("/")[:10] == [900, 300, 40, 50, 55, 60, 70, 0, 1, 2]
    assert "1 critical 1 warning 1 stale 1 muted 1 backfill 1 warming up 994 watching" in read("/").text
    assert sorted(number for page in range(1, 11) for number in listed(f"/?page={page}")) == list(range(1000))
    assert listed("/?page=99") == listed("/?page=10") and listed("/?page=x") == listed("/")
    assert (listed("/?q=SITE-999"), listed("/?condition=stale")) == ([999], [40])


def test_an_open_incident_says_what_where_how_bad_and_what_to_do(fleet, read):
    fleet.add_event(event("resolved", 20, "older"))
    open_incident(fleet, severity="critical", like="older")
    fleet.add_event(event("updated", 120, nodes=["tank"], severity="critical"))
    page = read(INCIDENT)
    assert "critical plant Still open. It began 17 min ago. Onset 2026-01-05 10:16:40 UTC, peak score 4.2" in page.text
    assert "pump 50% flow 62, usually 47 to 53 tank 50%" in page.text
    assert "okgd mute plant --for 2h --config okgd.toml" in page.text
    assert "okgd mute plant --for 2h --node pump --node tank --config okgd.toml" in page.text
    assert "okgd accept plant first --config okgd.toml" in page.text
    assert "expected 47 to 53" in page.text and "10:20:00 updated" in page.text
    assert "./incident?graph=plant&id=older" in page.links


def test_a_muted_accepted_or_backfilled_incident_says_so(fleet, read):
    open_incident(fleet, is_muted=True, backfill=True)
    text = read(INCIDENT).text
    assert "plant muted backfill" in text and "okgd unmute plant" in text and "okgd mute" not in text
    fleet.add_event(event("rebaselined", 201))
    fleet.set_view(view(time=at(201), accepted=[AcceptedPattern("first", at(100), ("pump flow up",))]), at(201))
    text = read(INCIDENT).text
    assert "plant accepted Rebaselined after 17 min" in text and "okgd accept plant first --undo" in text


def test_the_later_of_the_view_and_the_events_decides_whether_an_incident_is_open(fleet, read):
    fleet.add_event(event())
    fleet.set_view(view(time=at(102)), at(102))
    assert "Still open" in read(INCIDENT).text and "1 warning" in read("/").text
    fleet.set_view(view(time=at(150)), at(150))
    assert "Closed." in read(INCIDENT).text and "1 watching" in read("/").text
    open_incident(fleet)
    fleet.add_event(event("resolved", 201))
    assert "Resolved after" in read(INCIDENT).text and "1 watching" in read("/").text


def test_what_is_not_known_is_said(fleet, read):
    assert "No worker has written a graph" in read("/").text
    assert "This graph is not known" in read(INCIDENT, 404).text
    fleet.set_view(view(incident="first", severity="info"), at(200))
    assert "This incident is not known" in read(INCIDENT + "x", 404).text
    assert "events are not on the alarms topic" in read(INCIDENT).text
    assert "No worker has written its chart yet" in read(INCIDENT).text
    for number in ["first", *range(CHARTS_KEPT)]:
        fleet.add_event(event("resolved", incident=str(number)))
    text = read(INCIDENT).text
    assert "chart is no longer kept" in text and "okgd accept" not in text
    assert "okgd accept" in read("/incident?graph=plant&id=0").text


def test_trouble_with_kafka_or_the_worker_is_on_every_page(fleet, read):
    open_incident(fleet)
    fleet.set_condition("plant", "No worker has it.", False)
    fleet.set_condition("stopped", "Its worker stopped it.", False)
    fleet.problem = "cannot reach the broker"
    for path in ("/", "/graph?graph=plant", INCIDENT, "/graph?graph=stopped"):
        text = read(path).text
        assert "Kafka cannot be read" in text and "cannot reach the broker" in text and "stale" in text
    assert "not known yet" in read(INCIDENT + "x", 503).text


def test_a_graph_shows_its_mutes_patterns_rules_and_silent_nodes(fleet, read):
    mutes, accepted = [Mute(at(0), at(720), ("pump*",))], [AcceptedPattern("first", at(100), ("pump flow up",))]
    fleet.set_view(view(mutes=mutes, accepted=accepted, unmatched_rules=["pmup"], silent=["tank"]), at(200))
    fleet.add_event(event("silent", 190, None, nodes=["tank"]))
    text = read("/graph?graph=plant").text
    assert "pump*, from 2026-01-05 10:00:00 to 2026-01-05 12:00:00" in text
    assert "pump flow up" in text and "no matching channel: pmup" in text
    assert "1 silent node tank" in text and "10:31:40 silent tank" in text


def test_a_large_graph_shows_every_node_in_a_grid_and_the_neighbours_of_one(fleet, read):
    nodes = [f"n{number}" for number in range(3000)]
    fleet.set_view(view(nodes=nodes, node_scores=[0.9 if node == "n1501" else 0.1 for node in nodes]), at(200))
    page = read("/graph?graph=plant")
    assert page.tags.count("rect") == 1000 and "circle" not in page.tags
    assert page.links.count("./graph?graph=plant&node=n1501") == 2  # in the grid, and among the highest
    page = read("/graph?graph=plant&node=n1501")
    assert page.tags.count("circle") == 30 and "n750" in page.texts


@pytest.mark.parametrize("value", [math.nan, math.inf, -1.7e308, 0.0])
@pytest.mark.parametrize("length", [0, 1, 3])
def test_odd_numbers_and_empty_graphs_are_drawn(fleet, client, value, length):
    nodes, values = list("abc"[:length]), [value, 1.7e308, value][:length]
    open_incident(fleet)
    fleet.set_view(view(nodes=nodes, node_scores=values, score=value, threshold=value, incident="first"), at(200))
    series = [Series("a", "", values, values, values)]
    fleet.set_chart("plant", replace(chart(), times=[at(100)] * length, series=series))
    for path in ("/", "/graph?graph=plant", INCIDENT):
        answer = client.get(path)
        assert answer.status_code == 200
        assert not re.findall(r' (?:d|x|y|cx|cy|width|fill)="[^"]*(?:nan|inf)', answer.text)


def test_the_band_and_the_onset_lie_where_the_numbers_say(fleet, client):
    open_incident(fleet)
    series = Series("pump", "", [2.0, 2.0, math.nan, 4.0, 4.0], [0.0] * 5, [3.0] * 5)
    fleet.set_chart("plant", replace(chart(), times=[at(step) for step in range(90, 131, 10)], series=[series]))
    html = client.get(INCIDENT).text
    assert 'class="band" d="M0,84 100,84 100,33 0,33z"' in html
    assert 'class="line" d="M0,50 25,50 75,16 100,16h0"' in html
    assert 'class="onset" x1="25.0%"' in html


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:8470", "127.0.0.1", "[::1]:8470", "Pages.Example:443")),
        *((host, 421) for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "[")),
    ],
)
def test_only_its_own_host_names_are_answered(client, host, status):
    assert client.get("/healthz", headers={"Host": host}).status_code == status


def test_it_only_reads_and_allows_nothing_from_outside(client):
    assert client.post("/").status_code == 405
    policy = client.get("/").headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'") and set(re.findall(r" ('[^']*'|\S*:\S*|\*)", policy)) == {
        "'none'",
        "'self'",
    }


def test_the_server_names_an_address_that_it_cannot_use_and_frees_its_own(fleet):
    with pytest.raises(InputError, match="--listen"):
        parse_address("8470")
    with WebServer(fleet, ("127.0.0.1", 0), "okgd.toml") as server:
        address = parse_address(server.url.split("/")[2])
        with pytest.raises(OkgdError, match=r"cannot serve the pages .* in use; give --listen"):
            WebServer(fleet, address, "okgd.toml")
        with pytest.raises(OSError, match="421"):
            urlopen(Request(server.url, headers={"Host": "other.example"}))
    socket.create_server(address).close()
