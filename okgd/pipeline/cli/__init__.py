"""The `okgd` command line.

This module registers the functions in `commands/`, and turns errors into exit codes. A command takes its shared flags
from `options`, opens its `input_files`, gets a graph's settings from `graph_setup`, does its work, and prints through
`terminal`. The longer jobs are in `replay_runner`, `tune_runner`, `request_runner`, `demo_runner` and
`prometheus_publisher`.

Each command imports what it needs only when it runs, so that `--help` is quick.
"""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from okgd.pipeline.cli.commands.accept import accept
from okgd.pipeline.cli.commands.alarms import alarms
from okgd.pipeline.cli.commands.check import check
from okgd.pipeline.cli.commands.demo import demo
from okgd.pipeline.cli.commands.mute import mute
from okgd.pipeline.cli.commands.publish import publish
from okgd.pipeline.cli.commands.rebaseline import rebaseline
from okgd.pipeline.cli.commands.replay import replay
from okgd.pipeline.cli.commands.simulate import simulate
from okgd.pipeline.cli.commands.status import status
from okgd.pipeline.cli.commands.topics import topics
from okgd.pipeline.cli.commands.tune import tune
from okgd.pipeline.cli.commands.ui import ui
from okgd.pipeline.cli.commands.unmute import unmute
from okgd.pipeline.cli.commands.worker import worker
from okgd.pipeline.errors import InputError, OkgdError

app = typer.Typer(
    help="Online change detection for networks of sensors.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command(short_help="See it work, with a broker of its own and a simulated network.")(demo)
app.command(short_help="Find the changes in a recording or in Prometheus, without Kafka.")(replay)
app.command(short_help="Show what each sensitivity would have told on a recording.")(tune)
app.command(short_help="Watch the observations topic and emit alarm events.")(worker)
app.command(short_help="Send a recording, or metrics from Prometheus, to Kafka.")(publish)
app.command(short_help="Print the alarm events in Kafka.")(alarms)
app.command(short_help="Serve live pages of the graphs and their incidents.")(ui)
app.command(short_help="Show each graph's state, open incident, mutes and accepted patterns.")(status)
app.command(short_help="Raise no alert for a graph or some nodes for a while.")(mute)
app.command(short_help="End a graph's mutes.")(unmute)
app.command(short_help="Take what an incident showed as normal from now on.")(accept)
app.command(short_help="Create the topics, or check them.")(topics)
app.command(short_help="Check the settings, and print what was understood.")(check)
app.command(short_help="Accept a graph's present as normal.")(rebaseline)
app.command(short_help="Make a recording or a feed to try okgd on.")(simulate)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"okgd {version('okgd')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command. Exit with 2 on bad input or settings, and with 1 on any other failure."""
    # numba's many objects are never garbage. Sweeping them, and starting idle BLAS threads, is a third of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a node's name must print in any locale
    try:
        app(prog_name="okgd")
    except OkgdError as error:
        print(f"okgd: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:  # such as a full disk behind standard output
        print(f"okgd: {error}", file=sys.stderr, flush=True)
        os._exit(1)  # a normal exit would try the failed write again
