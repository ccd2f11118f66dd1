"""The monitor of one graph: it puts observations into steps, scores the steps and returns alarm events.

1. The `synchronizer` finds each reading's column in the `column_index`, and appends it to the `reading_buffer`.
2. `windowing` assigns it to a step, and closes the steps that are complete or past their lateness. `watermark` handles
   the rarer cases: the start of the stream, outages, wrong clocks and idle graphs.
3. Closed steps leave the buffer as the rows of a table, after `aggregation` of several readings in one step.
4. The `scorer` works out `histogram_means` and `quoted_numbers`, maps columns to channels in `channel_map`, checks each
   row's `liveness`, and runs the detector.
5. `event_builder` turns what those find into alarm events, which `monitor` returns as its `output`.

The `rule_book` and the `mutes` bear on steps 1, 4 and 5. `operator_requests` changes mutes and accepted patterns.
For a small graph that gets a step at a time, `live_path` is a shorter way through steps 1 to 4.

The state is in `state_tables`, and `snapshot` encodes it.
"""

from okgd.pipeline.monitor.monitor import Monitor
from okgd.pipeline.monitor.mutes import Refused
from okgd.pipeline.monitor.output import Output, Scored, Status, Timers
from okgd.pipeline.monitor.snapshot import CorruptSnapshot, NewerSnapshot

__all__ = ["CorruptSnapshot", "Monitor", "NewerSnapshot", "Output", "Refused", "Scored", "Status", "Timers"]
