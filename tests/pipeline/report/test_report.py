import re
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from okgd.detector import Block, Channel, Results
from okgd.pipeline.errors import InputError
from okgd.pipeline.monitor import Output, Scored
from okgd.pipeline.report import Report
from tests.pipeline.pages import ODD_NAMES, SHOWN_NAMES, Parsed, chromium
from tests.pipeline.report.replays import START, STEP, chart, event, outputs, page


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def test_the_worst_incident_is_first_with_its_severity_and_peak(path):
    changes, sizes = {100: [0], 200: [1], 300: [2], 390: [3]}, {100: 50, 200: 6, 300: 7}
    of_events = {200: {"severity": "critical"}, 300: {"severity": "critical", "like": "at-200"}}
    html = page(path, outputs(tuple("abcd"), 400, changes, 500, sizes, of_events), [("a", "b", 1.0), ("b", "x", 1.0)])
    top = Parsed(html[: html.index("<figure")]).text
    assert "4 incidents in plant.csv 2 critical 2 warning" in top
    assert "critical The worst began 2026-01-05 00:50:00 peak score 7, resolved after 5 min" in top
    assert "c is high" in top and "a is high" not in top and "still open at the end : d" in top
    assert re.findall(r'<div id="incident-(\d)', html) == ["3", "2", "1", "4"]
    assert "peak score 50, resolved" in html and "like incident 2" in Parsed(html).text


def test_readings_are_drawn_against_their_band_and_an_open_incident_to_the_end(path):
    html = page(path, outputs(("a", "b"), 400, {100: [0], 380: [1]}), open_chart=chart(380, 395, ["b"]))
    assert len(re.findall(r'class="band" d="M0,84 100,84 100,76 0,76z"', html)) == 2
    assert "latest 8.5, expected 0 to 1" in Parsed(html).text and "01:05:50" in html


def test_the_page_needs_no_other_file_and_its_links_lead_somewhere(path):
    html = page(path, outputs(("a", "b"), 400, {100: [0], 300: [1]}))
    links = Parsed(html).links
    assert {"#incident-1", "#incident-2"} <= set(links)
    assert all(link.startswith("data:") or f'id="{link[1:]}"' in html for link in links)


def test_the_changed_node_is_the_darkest_in_the_graph(path):
    html = page(path, outputs(("a", "b", "c"), 200, {100: [1]}))
    fills = {node: fill for fill, node in re.findall(r'<circle [^>]*fill="#(\w+)"[^>]*><title>(\w+):', html)}
    assert sorted(fills) == ["a", "b", "c"]
    assert min(fills, key=lambda node: sum(bytes.fromhex(fills[node]))) == "b"


def test_the_page_does_not_depend_on_the_chunks(path):
    def of(chunk):
        return page(path, outputs(("a", "b"), 2000, {495: [0], 1500: [1]}, chunk))

    assert of(7) == of(2000)


def test_names_stay_text_and_on_one_line_in_a_real_browser(path):
    nodes = (*ODD_NAMES, "a-pump-in-the-north")
    replay = list(outputs(nodes, 200, {100: list(range(len(nodes)))[::-1]}))
    replay[0].events[:] = [
        each.model_copy(update={"nodes": [node.model_copy(update={"reason": "long " * 70}) for node in each.nodes]})
        for each in replay[0].events
    ]
    page(path, replay)
    with chromium() as browser:
        for width in (1200, 390):
            tab = browser.new_page(viewport={"width": width, "height": 800})
            tab.goto(path.as_uri())
            assert tab.locator("script, img").count() == 0
            assert set(SHOWN_NAMES) <= set(tab.locator("bdi").all_text_contents())
            assert tab.locator(".verdict bdi >> nth=0").bounding_box()["height"] < 25
            assert tab.evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.parametrize(
    ("length", "verdict"), [(0, "Nothing was scored"), (1, "Nothing was scored"), (300, "Nothing changed enough")]
)
def test_a_replay_without_incidents_says_why(path, length, verdict):
    assert verdict in page(path, outputs(("a",), length, {}))


def test_silences_and_what_has_no_chart_are_shown(path):
    steps = np.r_[0:150, 170:260]
    channels = (Channel("p", "idle"), Channel("p", "flow"), Channel("q", "log", "text"), Channel("q", "mode", "text"))
    ones = np.ones(len(steps))
    results = Results(ones, ones, [], ("p", "q"), np.ones((len(steps), 2), np.float32))
    block = Block(
        steps,
        channels,
        np.column_stack([ones, np.where(steps >= 200, 7e9, 2e9), steps >= 200, ones]),
        ["fine", "disk <full>"],
    )
    events = [
        event("silent", 6, 5, {"mute": None}, incident=None),
        event("raised", 202, 200, {"p": None, "q": "log"}),
    ]
    text = Parsed(page(path, [Output(events=events, scored=[Scored(START + steps * STEP, block, results)])])).text
    assert "q log before 80 \N{MULTIPLICATION SIGN} fine after 60 \N{MULTIPLICATION SIGN} disk <full>" in text
    assert "p flow latest 7G onset 7G 2G" in text
    assert "q mode" not in text and "idle" not in text and "expected band" not in text
    assert "00:01:00 silent mute" in text


def test_a_large_graph_shows_the_nodes_that_matter(path):
    nodes = tuple(f"n{i}" for i in range(1000))
    html = page(path, outputs(nodes, 3000, {2000: [777]}), [(a, b, 1.0) for a, b in pairwise(nodes)])
    drawn = re.findall(r"<title>n(\d+):", html)
    assert len(drawn) == 30 and all(abs(int(node) - 777) <= 15 for node in drawn)
    assert {"n777", "highest of 960 others"} <= set(Parsed(html[: html.index("<details")]).texts)


def test_memory_is_flat_however_many_steps_and_incidents(path, monkeypatch):
    monkeypatch.setattr("okgd.pipeline.report.incident_list._MAX_INCIDENTS", 200)
    report, held = Report(path, "long"), []
    replay = outputs(tuple("abcdefgh"), 50_000, {onset: [0] for onset in range(100, 50_000, 80)}, 2000, {180: 9})
    tracemalloc.start()
    for output in replay:
        report.add(output)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < 1.1 * held[len(held) // 2]
    report.write([], None)
    assert "624 incidents" in path.read_text() and path.stat().st_size < 3e6
    assert re.search(r'<div id="incident-(\d+)', path.read_text())[1] == "2"


def test_a_missing_extra_is_named_before_the_replay(path, monkeypatch):
    monkeypatch.setattr("okgd.pipeline.report.report.find_spec", lambda package: None)
    with pytest.raises(InputError, match=r"needs matplotlib.*\[report\]"):
        Report(path, "plant.csv")


def test_the_path_is_tried_before_the_replay_and_left_as_it_was(path):
    with pytest.raises(InputError, match="cannot write"):
        Report(path / "nowhere" / "report.html", "plant.csv")
    Report(path, "plant.csv")
    assert not path.exists()
    path.write_text("the last report")
    Report(path, "plant.csv")
    assert path.read_text() == "the last report"


def test_an_outage_does_not_squeeze_the_chart(path):
    replay = [output for number, output in enumerate(outputs(("a",), 50_000, {49_900: [0]})) if number in (0, 99)]
    html = page(path, replay)
    labels = [text for text in Parsed(html[html.index("<figure") : html.index("</figure>")]).texts if "2026" in text]
    assert sorted({label[:10] for label in labels}) == ["2026-01-05", "2026-01-10"] and len(labels) == 5
