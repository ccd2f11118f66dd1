"""The identity and the names of a series: a field, with the measurement and the tags that it came with.

A source keeps its measurement and tags as one text, `disk,fstype=ext4,path=/`. A metric from Prometheus or
OpenTelemetry is a field without a measurement, so there the text is empty or starts with a comma.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count

from okgd.detector.policy import matches_any
from okgd.detector.readings import Channel
from okgd.pipeline.feeds.observations import Source

_TAG_START = re.compile(r",(?=[^,=]+=)")
_ORIGIN_TAGS = ("job", "service.name", "service.namespace", "deployment.environment.name", "deployment.environment")
"""These are part of an identity, but seldom needed to tell a node's series apart."""
_PROCESS_TAGS = ("instance", "process.pid", "service.instance.id", "container.id", "k8s.pod.uid", "otel.scope.name")
_FILESYSTEM_TAGS = ("device", "fstype", "type", "mode", "label", "device_error")
"""The tags of these two groups change with a restart or a remount, while the thing that is measured stays the same."""

COUNT, MEAN = ".count", ".mean"
"""The ends of the names of a cumulative histogram's two fields."""

Identity = tuple[str, str, str]
"""The node, the kind of reading, and the name with every tag that identifies the series."""


def series_text(measurement: str, tags: Mapping[str, object], without: Iterable[str] = ()) -> str:
    """Write a measurement and its tags as a source keeps them.

    >>> series_text("disk", {"path": "/", "host": "a", "mode": "rw"}, without=["host"])
    'disk,mode=rw,path=/'
    """
    return ",".join([measurement, *sorted(f"{tag}={tags[tag]}" for tag in tags.keys() - without)])


def tags_of(source: Source) -> dict[str, str]:
    """Return the tags of a source."""
    return dict(tag.split("=", 1) for tag in _TAG_START.split(source.series)[1:])


def identity(source: Source) -> Identity:
    """Return what stays the same for as long as a source measures the same thing."""
    tags = tags_of(source)
    return source.node, source.kind, _written(source, tags, _incidental_tags(source, tags))


def names(source: Source) -> Iterator[str]:
    """Yield the names that a source can have among its node's fields, from the shortest on, without end.

    >>> disk = names(Source("web-1", "free", series="disk,device=vda,fstype=ext4,path=/"))
    >>> next(disk), next(disk)
    ('disk.free{path=/}', 'disk.free{device=vda,path=/}')
    """
    tags = tags_of(source)
    optional = [tag for tag in _ORIGIN_TAGS if tag in tags and not _measurement(source)]
    optional += _incidental_tags(source, tags)
    for shown in range(len(optional) + 1):
        yield _written(source, tags, optional[shown:])
    yield from (f"{full_name(source)} ({number})" for number in count(2))


def short_name(source: Source) -> str:
    """Return a source's name as people see it, unless another series of its node has that name."""
    return next(names(source)) if source.series else source.field


def full_name(source: Source) -> str:
    """Return a source's name with all of its tags."""
    return _written(source, tags_of(source), ()) if source.series else source.field


def released_names(source: Source) -> tuple[str, ...]:
    """Return the names that okgd 0.1 gave a Telegraf field: alone, and once another series of its node shared it."""
    if not _measurement(source):
        return ()
    field = "" if source.field == "value" else source.field
    return field, f"{source.series}.{field}" if field else source.series


def labels(source: Source) -> list[str]:
    """Return every `node[field]` by which a pattern can match a source.

    >>> labels(Source("a", "used", series="disk,path=/"))
    ['a[disk.used{path=/}]', 'a[disk.used]', 'a[used]', 'a[disk,path=/.used]']
    """
    fields = [short_name(source), full_name(source), _written(source, {}, ()), *released_names(source)]
    return [Channel(source.node, field).label for field in dict.fromkeys(fields)]


def matches(source: Source, patterns: Sequence[str]) -> bool:
    """Whether a pattern of `node` or `node[field]` matches a source."""
    return bool(patterns) and matches_any((source.node, *labels(source)), patterns)


def count_of(mean: Source) -> Source:
    """Return the source of the count that belongs to a cumulative histogram's mean."""
    return mean._replace(field=mean.field.removesuffix(MEAN) + COUNT, declared="counter")


def _measurement(source: Source) -> str:
    return _TAG_START.split(source.series, 1)[0]


def _incidental_tags(source: Source, tags: Mapping[str, str]) -> list[str]:
    """Return the tags that do not identify a series. In Telegraf, those of a process may mean anything."""
    is_filesystem = "mountpoint" in tags or ("path" in tags and "fstype" in tags)
    return [tag for tag in _FILESYSTEM_TAGS * is_filesystem + _PROCESS_TAGS * (not _measurement(source)) if tag in tags]


def _written(source: Source, tags: Mapping[str, str], hidden: Iterable[str]) -> str:
    measurement = _measurement(source)
    parts = [measurement, source.field] if measurement != source.field else [measurement]
    name = ".".join(part for part in parts if part not in ("", "value"))
    shown = ",".join(f"{tag}={value}" for tag, value in tags.items() if tag not in hidden)
    return f"{name}{{{shown}}}" if shown else name
