"""Run every benchmark, each in a process of its own, and print their tables."""

import subprocess
import sys

from benchmarks.tables import parse_flags

ON_RECORDINGS = "paper_table", "recordings", "planted", "ablation"
OTHERS = (
    "detection",
    "synthetic_peers",
    "detector_speed",
    "decoding",
    "replay",
    "first_replay",
    "scale",
    "worker",
    "worker_fleet",
    "worker_isolation",
)


def main() -> None:
    flags, failed = parse_flags(__doc__, None, data=True, telegraf=True), []
    for name in ON_RECORDINGS + OTHERS:
        print(f"## {name}\n", flush=True)
        options = ["--quick"] * flags.quick + ["--data", str(flags.data)] * bool(flags.data and name in ON_RECORDINGS)
        options += ["--telegraf", str(flags.telegraf)] * bool(flags.telegraf and name == "decoding")
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *options], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These benchmarks failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
