"""The first replay after an install, which compiles the kernels, against that of the released version.

Both replay the simulated water network, each time with an empty cache. They take turns, and each one's best counts.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.tables import parse_flags, print_table
from devtools.released import released_source

_ROOT = Path(__file__).parents[1]


def _seconds(source: Path, *arguments: Path | str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        command, started = [sys.executable, "-m", "okgd", *map(str, arguments)], time.perf_counter()
        subprocess.run(
            command, cwd=source, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
        )
        return time.perf_counter() - started


def main(argv: Sequence[str] | None = None) -> None:
    turns = 1 if parse_flags(__doc__, argv).quick else 3
    sources = {"0.1.0": released_source(), "Present": _ROOT}
    with tempfile.TemporaryDirectory() as name:
        _seconds(_ROOT, "simulate", sample := Path(name, "sample"))
        replay = "replay", sample / "readings.csv", "--edges", sample / "edges.csv"
        times = [[_seconds(source, *replay) for source in sources.values()] for _ in range(turns)]
    best = list(map(min, zip(*times, strict=True)))
    rows = ([name, f"{seconds:.1f}", f"{seconds / best[0]:.2f}"] for name, seconds in zip(sources, best, strict=True))
    print_table("A replay with nothing compiled", ["Version", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    main()
