from okgd.detector import Channel
from okgd.detector.default.model import Model
from okgd.detector.default.scoring.wiring import wire
from okgd.detector.layout import Layout


def pairs(fields, edges):
    """The links and the partners, by name and with their weights."""
    layout = Layout([Channel(node, field) for node, names in fields.items() for field in names], edges)
    names = [channel.node + channel.field for channel in layout.channels]
    return [
        {f"{names[a]}-{names[b]}": w for a, b, w in zip(graph.sources, *graph[1:], strict=True) if a < b}
        for graph in wire(layout, Model.blank(len(names)).regressions)[:2]
    ]


def test_fields_are_linked_by_name_or_else_in_order():
    fields = {"a": "xyz", "b": "wz", "c": "pq", "d": "p"}
    links, _ = pairs(fields, [("a", "b", 1.0), ("a", "c", 1.0), ("b", "d", 1.0), ("a", "absent", 9.0)])
    assert links == dict.fromkeys(["az-bz", "ax-cp", "ay-cq", "bw-dp"], 1)


def test_partners_are_a_nodes_nearest_fields_or_its_links_if_it_has_only_one():
    _, partners = pairs({"a": "vwxyz", "b": "x", "c": "x"}, [("a", "b", 1.0), ("b", "c", 1.0)])
    assert len(partners) == 10 and "bx-cx" in partners and not {"av-az", "ax-bx"} & partners.keys()
