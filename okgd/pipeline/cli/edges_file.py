"""Writes the file of `okgd status --edges-out`."""

import csv
import json
import logging
from pathlib import Path

from okgd.pipeline.errors import InputError, OkgdError
from okgd.pipeline.files.text.number_parsing import clean_cell
from okgd.pipeline.monitor.views import GraphView
from okgd.pipeline.wording import counted, listed

_log = logging.getLogger(__name__)
_COLUMNS = ("source", "target", "weight")


def write_edges(path: Path, view: GraphView | None) -> None:
    """Write a graph's edges in a form that `read_graph` reads: node-link JSON for a .json file, and else CSV."""
    if view is None or (view.progress < 1 and not view.edges):
        raise OkgdError(f"{path} is not written, as the graph has no edges yet; they are learned in its warm-up")
    as_json = path.suffix.lower() == ".json"
    if not as_json and (odd := sorted({end for edge in view.edges for end in edge[:2] if not _suits_csv(end)})):
        raise InputError(f"CSV would not keep {listed(odd, 3)} as text; give --edges-out a name that ends in .json")
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            if as_json:
                json.dump({"edges": [dict(zip(_COLUMNS, edge, strict=True)) for edge in view.edges]}, file, indent=1)
            else:
                csv.writer(file, lineterminator="\n").writerows([_COLUMNS, *view.edges])
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give --edges-out another path") from None
    _log.info("Wrote %s to %s.", counted(len(view.edges), "edge"), path)


def _suits_csv(name: str) -> bool:
    """Whether a name is read back as it is, and no spreadsheet takes it for a formula."""
    return name.isprintable() and name == clean_cell(name) and not name.startswith(("=", "+", "-", "@"))
