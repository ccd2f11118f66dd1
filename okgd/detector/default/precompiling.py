"""Compiles what the default profile needs apart from its loop, so that another process can compile that meanwhile."""

import numpy as np

from okgd.detector.default import step
from okgd.detector.default.fitting.fit import Fit
from okgd.detector.default.memory import dictionary
from okgd.detector.default.model import Model
from okgd.detector.default.scoring import calibration, records
from okgd.detector.layout import Layout
from okgd.detector.readings import Channel
from okgd.detector.settings import DetectorSettings

_ROWS = 200


def compile_all_but_loop() -> None:
    """Fit and calibrate a channel that has a cycle, without the backtest."""
    step.compile_judge()
    model, steps, column, flags = Model.blank(1), np.arange(_ROWS), np.zeros(1, np.int64), np.zeros(1, bool)
    rows = (9 * np.sin(steps / 2) + np.random.default_rng(0).normal(size=_ROWS))[:, None]
    dictionary.grow(model.dictionaries, column, rows)
    Fit(model, Layout([Channel("")], None), DetectorSettings(), steps, rows, flags).fit_forecasts(column, column)
    model.calibration.readings[:] = _ROWS
    records.close_block(model.calibration, model.windows.counted, flags)
    calibration.regain(model.calibration, model.windows, model.signals, model.dictionaries)
