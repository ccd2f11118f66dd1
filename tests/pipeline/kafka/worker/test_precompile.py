"""What a worker runs before it joins its group."""

from unittest.mock import patch

from okgd.detector.default.live_rows import LiveRows
from okgd.pipeline.kafka.worker.precompile import precompile


def test_it_takes_the_shortest_way_for_a_live_step():
    with patch.object(LiveRows, "take", autospec=True, side_effect=LiveRows.take) as take:
        precompile(["default"])
    assert take.called
