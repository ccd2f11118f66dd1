"""Replays a recording at each sensitivity for `okgd tune`, and prints the results."""

import sys

from okgd.pipeline.cli import tune_text
from okgd.pipeline.cli.replay_input import ReplayInput
from okgd.pipeline.cli.replay_runner import introduction, replay_outputs, with_warnings
from okgd.pipeline.errors import InputError
from okgd.pipeline.monitor import Monitor
from okgd.pipeline.tuning.trials import Trial, collect, sensitivities


def run_tune(opened: ReplayInput, wanted: str | None, *, as_json: bool) -> None:
    """Each trial is a whole replay, because what the detector learns depends on the incidents that it has seen."""
    if opened.settings.profile == "paper":
        raise InputError("the paper profile does not read false_alarm_every; tune a graph of the default profile")
    if not as_json:
        print(introduction(opened), flush=True)
    spans = sensitivities(opened.settings, wanted)
    trials: list[Trial] = []
    for number, span in enumerate(spans, 1):
        settings = opened.settings.model_copy(update={"false_alarm_every": span})
        monitor = Monitor(opened.graph, settings, opened.edges, keep_scores=True)
        outputs = replay_outputs(opened.recording, monitor, f"Replay {number} of {len(spans)}")
        trials.append(collect(outputs if number > 1 else with_warnings(outputs, monitor), settings))
        if not trials[-1].watched:
            raise InputError("there is nothing to tune, as no step was scored; give a shorter --warmup")
    if as_json:
        sys.stdout.buffer.write(tune_text.as_json(opened.graph, opened.settings, trials, wanted) + b"\n")
    else:
        print(tune_text.as_text(opened.graph, opened.settings, trials, wanted))
