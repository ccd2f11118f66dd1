"""Shortens the first run after an install, by compiling the default profile in two processes.

Numba compiles one function at a time in a process. The second hands its part over through the cache on disk, and if it
fails, the first compiles that part when it is needed.
"""

import os
import subprocess
import sys

import numpy as np

from okgd.detector import Channel
from okgd.detector.default import step
from okgd.detector.default.precompiling import compile_all_but_loop
from okgd.pipeline.feeds import Observations
from okgd.pipeline.monitor.monitor import Monitor
from okgd.pipeline.settings import GraphSettings

_PROGRAM = f"from {step.__name__} import compile_loop; compile_loop()"


def compile_detector(profile: str) -> None:
    """Unless it is cached, compile the default profile's loop."""
    if profile != "default" or step.is_loop_cached() or (os.cpu_count() or 1) < 2:
        return
    command, nowhere = [sys.executable, "-P", "-c", _PROGRAM], subprocess.DEVNULL
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment) as process:
        try:
            compile_all_but_loop()
            _compile_synchronizer()
            process.wait()
        finally:
            process.kill()


def _compile_synchronizer() -> None:
    monitor = Monitor("compiling", GraphSettings())
    monitor.observe(Observations.of_table(np.arange(30) * monitor.settings.step_ns, [Channel("a")], np.zeros((30, 1))))
