"""What the benchmarks share: their flags and their Markdown."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path


def parse_flags(
    description: str | None, argv: Sequence[str] | None, *, data: bool = False, telegraf: bool = False
) -> argparse.Namespace:
    """Read `--quick`, and `--data` or `--telegraf` for a benchmark that can use recordings."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a short run, whose figures are only indications")
    if data:
        parser.add_argument("--data", type=Path, help="a folder of SUITE/CASE/ with data.csv, case.json and edges.csv")
    if telegraf:
        parser.add_argument("--telegraf", type=Path, help="line protocol, plain or gzipped, with tags graph and host")
    flags = parser.parse_args(argv)
    if data and flags.data and not any(flags.data.glob("*/*/case.json")):
        parser.error(f"{flags.data} holds no SUITE/CASE/case.json; give the folder above the suites")
    return flags


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a titled table, each row as soon as it is measured."""
    print(f"### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
