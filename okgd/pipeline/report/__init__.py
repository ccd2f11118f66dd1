"""The output files of a replay: the HTML report and the CSV of scores.

`report` takes each output of the monitor, and keeps a bounded summary in `downsampling`, `incident_list` and
`raw_readings`. At the end, `page` fills in the template with the `score_chart`, and with the pictures of each incident
that it shares with the ui. `scores_file` writes every step as it comes.
"""

from okgd.pipeline.report.report import Report
from okgd.pipeline.report.scores_file import ScoresFile

__all__ = ["Report", "ScoresFile"]
