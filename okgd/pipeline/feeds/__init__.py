"""Decodes raw records, in any supported format, into columns of observations for each graph.

`decoder` takes a batch of records. `fast_paths` reads most of a steady feed, and every other record goes to
`record_formats`, which detects its format and parses it. `observations_builder` collects the values, looks their names
up in the `source_catalog`, and returns `Observations` for each graph. A bad record becomes a `Rejection`.

Avro is turned into JSON first, by `registry_records`. `series` has the rules for the names of series.
"""

from okgd.pipeline.feeds.decoder import Decoded, Decoder
from okgd.pipeline.feeds.observations import Observations
from okgd.pipeline.feeds.rejections import REASONS, Reason, Rejection

__all__ = ["REASONS", "Decoded", "Decoder", "Observations", "Reason", "Rejection"]
