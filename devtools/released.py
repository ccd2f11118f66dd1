"""The source of the released version, from the repository's history."""

import subprocess
import tempfile
from pathlib import Path

from devtools.kafka_jars import cache_folder

COMMIT = "f62f499"


def released_source() -> Path:
    """A folder with the package, kept in the user's cache so that its kernels are compiled only once."""
    if not (folder := cache_folder() / f"released-{COMMIT}").is_dir():
        export = subprocess.run(["git", "archive", COMMIT, "okgd"], cwd=Path(__file__).parents[1], capture_output=True)
        if export.returncode:
            raise LookupError(f"no commit {COMMIT}; run `git fetch --unshallow`")
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=folder.parent))
        subprocess.run(["tar", "-x", "-C", scratch], input=export.stdout, check=True)
        scratch.rename(folder)
    return folder
