"""The pages, as a Flask application. Links are relative, so that a proxy can serve them under any path."""

import ipaddress
import time
from collections import Counter
from collections.abc import Callable, Collection
from datetime import datetime
from typing import Any
from urllib.parse import urlencode, urlsplit

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from okgd.pipeline.drawing.formatting import as_datetime, lasting, time_text
from okgd.pipeline.drawing.templating import environment
from okgd.pipeline.monitor.views import CHARTS_KEPT
from okgd.pipeline.ui import node_pictures
from okgd.pipeline.ui.conditions import CONDITIONS, graph_condition, incident_condition, worst_first
from okgd.pipeline.ui.fleet import Fleet
from okgd.pipeline.ui.shell_commands import ShellCommands
from okgd.pipeline.wording import quoted

_PAGE_SIZE = 100
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def make_app(fleet: Fleet, config: str, hosts: Collection[str] | None, clock: Callable[[], float] = time.time) -> Flask:
    """Serve a fleet. With `hosts`, a request must name one of them, localhost, or an IP address."""
    app, pages = Flask(__name__), _Pages(fleet, config, clock)
    app.add_url_rule("/", view_func=pages.fleet)
    app.add_url_rule("/graph", view_func=pages.graph)
    app.add_url_rule("/incident", view_func=pages.incident)
    app.add_url_rule("/style.css", view_func=pages.style)
    app.add_url_rule("/healthz", "healthz", lambda: Response("ok\n", mimetype="text/plain"))

    @app.before_request
    def check_host() -> Response | None:
        if hosts is None or _is_allowed(host := request.headers.get("Host", ""), hosts):
            return None
        refusal = f"okgd ui does not answer to the host {quoted(host)}; open it as localhost, or give it --allow-host\n"
        return Response(refusal, 421, mimetype="text/plain")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(404)
    def explain(_: HTTPException) -> Response:
        return Response(
            "okgd ui serves /, /graph?graph=NAME and /incident?graph=NAME&id=ID\n", 404, mimetype="text/plain"
        )

    return app


class _Pages:
    def __init__(self, fleet: Fleet, config: str, clock: Callable[[], float]) -> None:
        self._fleet, self._config, self._clock = fleet, config, clock
        self._templates = environment(__package__, "templates", time_text)
        self._templates.filters.update(ago=self._ago)
        self._templates.globals.update(link=_link, charts_kept=CHARTS_KEPT)

    def fleet(self) -> Response:
        text, wanted = request.args.get("q", "").strip(), request.args.get("condition", "")
        graphs = self._fleet.graphs()
        rows = worst_first([graph for graph in graphs if text.casefold() in graph.name.casefold()])
        counts = Counter(row.condition for row in rows)
        rows = [row for row in rows if wanted in ("", row.condition)]
        last_page = max(1, -(-len(rows) // _PAGE_SIZE))
        page = min(max(request.args.get("page", 1, int), 1), last_page)
        return self._render(
            "fleet.html",
            total=len(graphs),
            counts=[(condition, counts[condition]) for condition in CONDITIONS if counts[condition]],
            rows=rows[(page - 1) * _PAGE_SIZE : page * _PAGE_SIZE],
            text=text,
            wanted=wanted,
            page=page,
            last_page=last_page,
        )

    def graph(self) -> Response:
        name, node = request.args.get("graph", ""), request.args.get("node")
        if not (graph := self._fleet.graph(name)):
            return self._unknown(name, None)
        condition, view = graph_condition(graph), graph.view
        incident = condition.open.incident if condition.open else None
        suspects = [suspect.node for suspect in incident.suspects] if incident else []
        is_node_known = bool(view and node in view.nodes)
        return self._render(
            "graph.html",
            row=condition,
            node=node,
            is_node_known=is_node_known,
            node_link=lambda node: _link("graph", graph=name, node=node),
            drawing=view and node_pictures.graph_picture(view, [node] if node and is_node_known else suspects),
            highest=view and node_pictures.highest_nodes(view),
            grid=view and node_pictures.node_grid(view),
            incidents=[incident_condition(graph, each) for each in reversed(list(graph.incidents))],
            commands=ShellCommands(self._config, name),
        )

    def incident(self) -> Response:
        name, wanted = request.args.get("graph", ""), request.args.get("id", "")
        graph, chart = self._fleet.graph(name), self._fleet.chart(name, wanted)
        if not graph or not (chart or wanted in graph.incidents or (graph.view and graph.view.incident == wanted)):
            return self._unknown(name, wanted)
        condition = incident_condition(graph, wanted)
        return self._render(
            "incident.html",
            row=graph_condition(graph),
            condition=condition,
            chart=chart,
            drawing=graph.view and node_pictures.incident_picture(graph.view, condition),
            commands=ShellCommands(self._config, name),
        )

    def style(self) -> Response:
        return Response(self._templates.get_template("style.css").render(), mimetype="text/css")

    def _unknown(self, name: str, incident: str | None) -> Response:
        is_certain = self._fleet.is_loaded and not self._fleet.problem
        graph = self._fleet.graph(name)
        response = self._render("unknown.html", name=name, graph=graph, incident=incident, is_certain=is_certain)
        response.status_code = 404 if is_certain else 503
        return response

    def _render(self, template: str, **values: Any) -> Response:
        return Response(self._templates.get_template(template).render(values, fleet=self._fleet, now=self._clock()))

    def _ago(self, time: datetime | float) -> str:
        seconds = round(self._clock() - as_datetime(time).timestamp())
        return f"{lasting(seconds)} ago" if seconds >= 0 else f"in {lasting(-seconds)}"


def _link(path: str, **parameters: object) -> str:
    query = urlencode({name: value for name, value in parameters.items() if value})
    return f"./{path}?{query}".removesuffix("?")


def _is_allowed(host: str, hosts: Collection[str]) -> bool:
    """Another site's script can reach this server only under that site's own name, by DNS rebinding."""
    try:
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
        return name in ("localhost", *map(str.lower, hosts)) or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
