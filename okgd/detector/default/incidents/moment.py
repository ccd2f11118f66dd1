"""What the incidents stage reads at a step, and what it knows of the open incident as a whole."""

from dataclasses import dataclass
from typing import NamedTuple

from okgd.detector.default.constants import NEVER
from okgd.detector.default.history import History
from okgd.detector.default.model import Model
from okgd.detector.layout import Layout
from okgd.detector.results import Severity
from okgd.detector.settings import DetectorSettings


class Moment(NamedTuple):
    """The step that has just been scored."""

    model: Model
    layout: Layout
    settings: DetectorSettings
    history: History
    step: int
    threshold: float


@dataclass
class Open:
    """The open incident: the rows at which it was raised and last told of, and the step at which it began."""

    raised: int
    told: int
    onset: int
    severity: Severity = "critical"
    muted: bool = False
    """Whether all that holds it open is muted, or was and has not been told of since."""
    review: int = NEVER
    """The row at which those two are next looked at."""
    is_excused: bool = False
    """Whether a new rule withholds some of it, so that it may close though its readings are not back."""
