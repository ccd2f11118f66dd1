"""`okgd replay` with its defaults on labelled recordings, and other detectors at an equal false-alarm rate.

Each peer uses one level and one rule for ending an incident on all recordings, as OKGD uses one set of defaults.
Both are chosen with hindsight: for the best mean F1 with no more false incidents than OKGD, and for the best of all.
"""

from collections.abc import Iterator, Sequence
from statistics import mean

import numpy as np

from benchmarks import peers
from benchmarks.cases import Case, find_suites
from benchmarks.figures import Figures, Run, batadal, figures_of, grade_of, mean_f1, nab
from benchmarks.outcomes import alarms_of
from benchmarks.tables import parse_flags, print_table

_RELATIVE = np.geomspace(0.5, 50, 41).tolist()
PEERS: dict[str, tuple[peers.Peer, list[float]]] = {
    "ADWIN (river)": (peers.adwin, np.geomspace(2, 700, 10).tolist()),
    "FOCuS (changepoint-online)": (peers.restarting_focus, [150, 500, 1500, 5000]),
    "Hotelling T2": (peers.thresholded(peers.hotelling, relative=True), _RELATIVE),
    "Largest z-score": (peers.thresholded(peers.largest_z_score, relative=True), _RELATIVE),
}
"""Each peer, and the levels that it tries."""
CALMS = 1, 3, 10, 30, 100

Result = Sequence[Figures]
"""A detector's figures on each suite."""


def false_incidents(result: Result) -> int:
    return sum(figures.false_incidents for figures in result)


def suite_row(suite: str, runs: Sequence[Run]) -> Sequence[object]:
    figures = figures_of(runs)
    delay = f"{mean(figures.delays):.2f}" if figures.delays else "-"
    top_node = f"{mean(figures.blamed):.0%}" if figures.blamed else "-"
    own = "-"
    if suite == "water":
        own = f"BATADAL {mean(batadal(*run) for run in runs):.3f}"
    elif suite == "pump":
        own = f"NAB {nab(runs):.1f}"
    return suite, figures.events, len(figures.delays), figures.told, f"{figures.f1:.3f}", delay, top_node, own


def severity_rows(runs: Sequence[Run]) -> Iterator[Sequence[object]]:
    found = max(len(figures_of(runs).delays), 1)
    for severity in "critical", "warning", "info":
        incidents, labelled, when_graded, events = grade_of(runs, severity)
        shares = labelled / max(incidents, 1), when_graded / max(incidents, 1), events / found
        yield severity, incidents, *(f"{share:.0%}" for share in shares)


def peer_results(peer: peers.Peer, levels: Sequence[float], suites: Sequence[Sequence[Case]]) -> Iterator[Result]:
    """A peer's result at every level and every length of calm that ends an incident."""
    watches = {
        case: peer(peers.standardised(case.block().values, case.labels.warmup), case.labels.warmup)
        for cases in suites
        for case in cases
    }
    for level in levels:
        flags = {case: watch(level) for case, watch in watches.items()}
        for calm in CALMS:
            yield [figures_of([(case.labels, alarms_of(flags[case], calm)) for case in cases]) for cases in suites]


def comparison_rows(ours: Result, suites: Sequence[Sequence[Case]]) -> Iterator[Sequence[object]]:
    def row(name: str, chosen: str, result: Result) -> Sequence[object]:
        return name, chosen, *(f"{suite.f1:.2f}" for suite in result), f"{mean_f1(result):.3f}", false_incidents(result)

    yield row("OKGD, default profile", "defaults", ours)
    silence = [figures._replace(told=0, delays=[]) for figures in ours]
    for name, (peer, levels) in PEERS.items():
        results = list(peer_results(peer, levels, suites))
        equal = [result for result in results if false_incidents(result) <= false_incidents(ours)]
        yield row(name, "equal rate", max(equal, key=mean_f1, default=silence))
        yield row(name, "any rate", max(results, key=mean_f1))


def main(argv: Sequence[str] | None = None) -> None:
    flags = parse_flags(__doc__, argv, data=True)
    if not flags.data:
        print("Recordings: not run, since no folder was given with --data.\n")
        return
    suites = find_suites(flags.data)
    if flags.quick:
        suites = {suite: cases[:1] for suite, cases in list(suites.items())[:2]}
    runs = {suite: [(case.labels, case.replay()) for case in cases] for suite, cases in suites.items()}
    print_table(
        "Labelled recordings, with the default settings",
        ["Suite", "Events", "Found", "Told", "F1", "Delay in rows", "Top node right", "The suite's own score"],
        (suite_row(suite, runs[suite]) for suite in suites),
    )
    print_table(
        "Incidents by their highest severity",
        ["Severity", "Incidents", "Labelled", "Labelled when graded", "Share of the events found"],
        severity_rows([run for suite in runs.values() for run in suite]),
    )
    print_table(
        "F1 beside the peers",
        ["Detector", "Level", *suites, "Mean F1", "False incidents"],
        comparison_rows([figures_of(runs[suite]) for suite in suites], list(suites.values())),
    )


if __name__ == "__main__":
    main()
