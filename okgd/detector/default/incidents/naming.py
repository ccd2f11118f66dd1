"""Turns changed channels, the most suspect first, into the nodes of an event, each with one reason."""

from collections.abc import Callable

import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.detector.default.forecast.signals import OWN
from okgd.detector.default.incidents.reasons import describe
from okgd.detector.default.model import Model
from okgd.detector.incidents import MOST_NAMED
from okgd.detector.layout import Layout
from okgd.detector.profile import Named

_GROSS = 10.0  # a score beyond which more says little about which field matters


def name_nodes(
    model: Model,
    layout: Layout,
    columns: Ints,
    scores: Floats,
    features: Ints,
    shifts: Floats,
    text_of: Callable[[int], str],
) -> tuple[Named, ...]:
    """Each node once, with the score and the reason of its strongest channel.

    Where several of a node's fields are grossly and about equally out, the reason is that of the one which has changed
    most in proportion. So 300 new processes are told as such, and not as the memory that they take.
    """
    sources, node_of, shown = model.sources.take(columns), layout.node_of[columns], model.tracks["shown"]
    usual = np.abs(sources["origin"] + sources["band"] * model.signals["expected"][OWN, columns]) + sources["band"]
    proportion = np.nan_to_num(np.abs(np.log((np.abs(sources["reading"]) + sources["band"]) / usual)))
    nodes = []
    for node in list(dict.fromkeys(node_of.tolist()))[:MOST_NAMED]:
        own = np.flatnonzero(node_of == node)
        rivals = own[scores[own] >= min(max(scores[own[0]] / 2, _GROSS), scores[own[0]])]
        at = int(rivals[proportion[rivals].argmax()])
        column, channel = int(columns[at]), layout.channels[columns[at]]
        text = text_of(column) if channel.kind == "text" else ""
        why, value, expected = describe(model, column, channel, int(features[at]), float(shifts[at]), text)
        nodes.append(Named(channel.node, float(scores[own[0]]), why, channel.field or None, value, expected))
        shown[column] = max(shown[column], scores[own[0]])
    return tuple(nodes)
