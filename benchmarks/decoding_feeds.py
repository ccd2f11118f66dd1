"""Steps of metrics, and the records that each kind of sender would write for a step."""

import json
import random
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any

import msgspec
from google.protobuf.json_format import ParseDict
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from okgd.pipeline.feeds.line_protocol import TelegrafMetric, escape, parse_lines

Step = list[TelegrafMetric]
_START, _STEPS, _SECOND = 1_767_571_200, 500, 10**9
_FIELDS_OF_INPUTS = {"diskio": 14, "disk": 8, "mem": 34, "net": 9, "swap": 6, "system": 6, "kernel": 5, "processes": 11}
_encode = msgspec.json.encode


def sensors() -> list[Step]:
    """The hardest case for a format with a long envelope, since each reading is a record."""
    rng = random.Random(0)
    return [
        [_metric("m", f"node-{node}", {}, {"x": round(rng.gauss(50, 5), 3)}, step) for node in range(80)]
        for step in range(_STEPS)
    ]


def host() -> list[Step]:
    """Like Telegraf's stock inputs: integers and long fractions, in another order on every line."""
    rng = random.Random(0)
    inputs = [(name, {}, count) for name, count in _FIELDS_OF_INPUTS.items()]
    inputs += [("cpu", {"cpu": f"cpu{number}"}, 10) for number in range(3)]

    def fields(name: str, count: int) -> dict[str, Any]:
        order = rng.sample(range(count), count)
        return {f"quantity_{n}": 100 * rng.random() if name == "cpu" else rng.randrange(10 ** (n % 11)) for n in order}

    return [
        [_metric(name, "web-1", tags, fields(name, count), step) for name, tags, count in inputs]
        for step in range(_STEPS)
    ]


def recorded(text: str) -> list[Step]:
    """The steps of some line protocol. Whole numbers become integers."""
    metrics = [metric for metric in parse_lines(text) if isinstance(metric, TelegrafMetric)]
    for metric in metrics:
        metric.fields |= {name: int(x) for name, x in metric.fields.items() if type(x) is float and x.is_integer()}
    return [list(step) for _, step in groupby(metrics, lambda metric: metric.timestamp)]


def _metric(name: str, node: str, tags: dict[str, str], fields: dict[str, Any], step: int) -> TelegrafMetric:
    return TelegrafMetric(name, tags | {"graph": "plant", "host": node}, fields, (_START + 10 * step) * _SECOND)


def _date(metric: TelegrafMetric) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(metric.timestamp // _SECOND))


def _other_tags(metric: TelegrafMetric) -> dict[str, str]:
    return {tag: value for tag, value in metric.tags.items() if tag not in ("graph", "host")}


def _flat(metric: TelegrafMetric) -> dict[str, Any]:
    """The fields, under names that are distinct within a host."""
    prefix = ".".join([metric.name, *_other_tags(metric).values()])
    return {f"{prefix}.{name}": value for name, value in sorted(metric.fields.items())}


def _numbers(metric: TelegrafMetric) -> Iterator[tuple[str, float]]:
    return ((f"{metric.name}_{name}", x) for name, x in sorted(metric.fields.items()) if type(x) in (int, float))


def _nodes(metric: TelegrafMetric, is_alone: bool) -> dict[str, Any]:
    """Each reading as a node of its own."""
    host = metric.tags["host"]
    return {host if is_alone else f"{host}.{name}": value for name, value in _flat(metric).items()}


def _is_one_field_each(step: Step) -> bool:
    return all(len(metric.fields) == 1 for metric in step)


def native(step: Step) -> Iterator[bytes]:
    is_alone = _is_one_field_each(step)
    for metric in step:
        for node, value in _nodes(metric, is_alone).items():
            yield _encode({"graph": metric.tags["graph"], "node": node, "time": _date(metric), "value": value})


def native_with_fields(step: Step) -> Iterator[bytes]:
    for each in step:
        yield _encode(
            {"graph": each.tags["graph"], "node": each.tags["host"], "time": _date(each), "value": _flat(each)}
        )


def batched(step: Step) -> Iterator[bytes]:
    is_alone = _is_one_field_each(step)
    values = {node: value for metric in step for node, value in _nodes(metric, is_alone).items()}
    yield _encode({"graph": step[0].tags["graph"], "time": _date(step[0]), "values": values})


def line_protocol(step: Step) -> Iterator[bytes]:
    for metric in step:
        tags = "".join(f",{escape(tag)}={escape(value)}" for tag, value in metric.tags.items())
        fields = (f"{escape(name)}={json.dumps(x)}{'i' * (type(x) is int)}" for name, x in metric.fields.items())
        yield f"{escape(metric.name)}{tags} {','.join(fields)} {metric.timestamp}\n".encode()


def telegraf_json(step: Step) -> Iterator[bytes]:
    for each in step:
        document = {"fields": each.fields, "name": each.name, "tags": each.tags, "timestamp": each.timestamp // _SECOND}
        yield _encode(document, order="sorted") + b"\n"


def adapter_json(step: Step) -> Iterator[bytes]:
    for metric in step:
        labels = _other_tags(metric) | {"graph": metric.tags["graph"], "instance": metric.tags["host"], "job": "node"}
        for name, value in _numbers(metric):
            sample = {"labels": labels | {"__name__": name}, "name": name, "timestamp": _date(metric)}
            yield _encode(sample | {"value": str(value)}, order="sorted")


def _attributes(tags: dict[str, str]) -> list[dict[str, Any]]:
    return [{"key": tag, "value": {"stringValue": value}} for tag, value in tags.items()]


def _otlp_metric(metric: TelegrafMetric) -> dict[str, Any]:
    """As the collector's host metrics are: an attribute tells the points of a metric apart."""
    times = {"startTimeUnixNano": str(_START * _SECOND), "timeUnixNano": str(metric.timestamp)}
    points = [
        {"attributes": _attributes(_other_tags(metric) | {"state": name})}
        | times
        | ({"asInt": str(value)} if type(value) is int else {"asDouble": value})
        for name, value in _numbers(metric)
    ]
    return {"name": metric.name, "gauge": {"dataPoints": points}}


def _otlp(step: Step) -> dict[str, Any]:
    """One record for a step, as a collector batches them."""
    resources = [
        {
            "resource": {"attributes": _attributes({"graph": graph, "host.name": host})},
            "scopeMetrics": [{"scope": {"name": "bench"}, "metrics": list(map(_otlp_metric, metrics))}],
        }
        for (graph, host), metrics in groupby(step, lambda metric: (metric.tags["graph"], metric.tags["host"]))
    ]
    return {"resourceMetrics": resources}


FORMS: dict[str, Callable[[Step], Iterable[bytes]]] = {
    "Native, a record for each reading": native,
    "Native, with fields": native_with_fields,
    "Native, a record for each step": batched,
    "Line protocol": line_protocol,
    "Telegraf's JSON": telegraf_json,
    "The Prometheus adapter's JSON": adapter_json,
    "OTLP Protobuf": lambda step: [ParseDict(_otlp(step), MetricsData()).SerializeToString()],
    "OTLP JSON": lambda step: [_encode(_otlp(step))],
}
