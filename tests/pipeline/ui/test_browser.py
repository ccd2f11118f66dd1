"""The pages in a real browser, at the size of a phone."""

from contextlib import ExitStack
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from okgd.pipeline.ui.fleet import Fleet
from okgd.pipeline.ui.web_server import WebServer
from tests.pipeline.pages import ODD_NAMES, SHOWN_NAMES, chromium
from tests.pipeline.ui.examples import at, event, open_incident, view

WIDTH, HEIGHT = 390, 664
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


class Visit(ExitStack):
    """A fleet, its server, and a tab that collects what the browser complains of."""

    def __init__(self, browser):
        super().__init__()
        self.fleet, self.complaints, self.serving = Fleet(), [], self.enter_context(ExitStack())
        self.fleet.is_loaded = True
        self.url = self.serving.enter_context(WebServer(self.fleet, ("127.0.0.1", 0), "okgd.toml")).url
        self.tab = self.enter_context(browser.new_page(viewport={"width": WIDTH, "height": HEIGHT}))
        self.tab.on("console", lambda message: self.complaints.append(message.text))
        self.tab.on("pageerror", lambda error: self.complaints.append(error.message))

    def open(self, path, **query):
        self.tab.goto(f"{self.url}{path}?{urlencode(query)}")
        return self.tab

    def refresh(self):
        """Do now what the page does every few seconds."""
        self.tab.evaluate("refresh()")


@pytest.fixture
def visit(browser):
    with Visit(browser) as visit:
        yield visit


def test_the_first_screen_has_what_where_how_bad_and_what_to_do(visit):
    nodes = [f"web-{number}" for number in range(1000)]
    open_incident(visit.fleet, nodes=nodes, named=nodes[300:325], severity="critical", like="older")
    tab = visit.open("incident", graph="plant", id="first")
    for part in ("h1 .critical", "#verdict .suspects", "#mute code", "#accept code"):
        box = tab.locator(part).bounding_box()
        assert box["y"] + box["height"] < HEIGHT, part
    tab.click("#accept code")
    assert tab.evaluate("getSelection().toString()") == "okgd accept plant first --config okgd.toml"
    assert not visit.complaints


def test_odd_names_stay_text_fit_the_screen_and_can_be_followed(visit):
    graph, nodes = "-<img src=x>&id=1#" + "long" * 59, (*ODD_NAMES, "x" * 256)
    open_incident(visit.fleet, graph, nodes, named=nodes)
    tab = visit.open("")
    for link in (None, "#graphs a", "nav a >> nth=1"):
        if link:
            tab.click(link)
            tab.wait_for_load_state()
            visit.refresh()
            assert set(SHOWN_NAMES) <= set(tab.locator("bdi").all_text_contents())
        assert tab.locator("body img, body script").count() == 0
        assert tab.evaluate("document.documentElement.scrollWidth") == WIDTH
    assert not visit.complaints


def test_a_page_follows_its_incident_and_keeps_the_scroll_the_selection_and_what_is_unfolded(visit):
    open_incident(visit.fleet, named=["pump", "valve", "tank"])
    tab = visit.open("incident", graph="plant", id="first")
    tab.click("#accept code")
    tab.evaluate("document.querySelector('#events details').open = true; scrollTo(0, 600)")
    place = tab.locator("#readings .plot >> nth=2").bounding_box()["y"]
    visit.fleet.problem = "the broker is down"
    visit.fleet.add_event(event("resolved", 201))
    expect(tab.locator("#when")).to_contain_text("Resolved")  # by the page's own timer
    assert tab.locator("#problem").count() == 1 and tab.locator("#mute").count() == 0
    assert tab.locator("#readings .plot >> nth=2").bounding_box()["y"] == pytest.approx(place, abs=2)
    assert tab.evaluate("getSelection().toString()").startswith("okgd accept")
    assert tab.locator("#events details[open]").count() == 1
    assert not visit.complaints


def test_the_fleet_reorders_around_a_selected_row_and_keeps_what_is_typed(visit):
    for name in "abcd":
        visit.fleet.set_view(view(name), at(200))
    tab = visit.open("")
    tab.fill("input", "half a na")
    tab.evaluate("getSelection().selectAllChildren(document.querySelector('#graph-c bdi'))")
    for name, severity, order in (("c", "warning", "cabd"), ("d", "critical", "dcab")):
        open_incident(visit.fleet, name, severity=severity)
        visit.refresh()
        assert "".join(tab.locator("#graphs a > b").all_text_contents()) == order
        assert (tab.evaluate("getSelection().toString()"), tab.input_value("input")) == ("c", "half a na")


def test_an_unknown_incident_appears_and_a_lost_server_is_told(visit):
    tab = visit.open("incident", graph="plant", id="first")
    open_incident(visit.fleet)
    visit.refresh()
    assert tab.locator("#verdict").is_visible() and tab.locator("#offline").is_hidden()
    visit.serving.close()
    visit.refresh()
    assert tab.locator("#verdict").is_visible() and tab.locator("#offline").is_visible()
