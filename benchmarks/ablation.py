"""What each part of the default profile is worth, and how much its constants matter.

The same runs are made with one part taken out at a time, and then with one constant nudged at a time. With recordings,
each suite is also left out in turn: the variant that does best on the others is scored on it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from statistics import mean
from types import ModuleType
from unittest.mock import patch

import numpy as np

from benchmarks.cases import Case, find_suites
from benchmarks.figures import FEWEST_EVENTS, Figures, figures_of, mean_f1
from benchmarks.outcomes import capped_delay, run
from benchmarks.planted import found, plant_suites
from benchmarks.scenarios import QUIET, Scenario, paper_scenario, parting_scenario, quiet_scenario, weak_scenario
from benchmarks.tables import parse_flags, print_table
from okgd.detector import DetectorSettings
from okgd.detector.arrays import Floats
from okgd.detector.default.fitting import backtest
from okgd.detector.default.forecast import cycles, estimation, peers
from okgd.detector.default.scoring import calibration, catalog, caution, sizes

CHANGE, HORIZON = 500, 200

Variant = Callable[[], AbstractContextManager[object]]


def without(*features: int) -> Variant:
    enabled = calibration.ENABLED.copy()
    enabled[:, list(features)] = 0
    return partial(patch.object, calibration, "ENABLED", enabled)


def scaled(module: ModuleType, name: str, factor: float) -> Variant:
    return partial(patch.object, module, name, np.multiply(getattr(module, name), factor).tolist())


PARTS: dict[str, Variant] = {
    "Nothing": nullcontext,
    "Dictionary": without(*catalog.MEMORY_FEATURES),
    "Graph term": without(*catalog.GRAPH_FEATURES),
    "Plain tests": without(*catalog.PLAIN_FEATURES, catalog.DRIFT),
    "Coupling": without(catalog.COUPLING, catalog.GRAPH_COUPLING),
    "Pools": partial(patch.object, calibration, "POOLS_ENABLED", 0 * calibration.POOLS_ENABLED),
    "Peers": scaled(peers, "MOST_LEFT", 0),
    "Cycles": scaled(cycles, "MOST_LEFT", 0),
    "Caution": scaled(caution, "CAUTION", 0),
}

CONSTANTS = {
    calibration: ("MARGIN", "RECORD_MARGIN", "SPIKE_SHARE"),
    caution: ("CAUTION", "YOUTH"),
    sizes: ("SHIFT", "PLAIN", "LIFT"),
    estimation: ("FINEST",),
    backtest: ("KEPT_RECORDS",),
}
NUDGES: dict[str, Variant] = {
    f"`{name}` x {factor}": scaled(module, name, factor)
    for module, names in CONSTANTS.items()
    for name in names
    for factor in (0.8, 1.25)
}


def changed(kind: str, change: Callable[[Floats], object], seed: int) -> Scenario:
    """A quiet stream of 10 nodes, whose rows from `CHANGE` on are altered in place."""
    scenario = quiet_scenario(kind, seed, CHANGE + HORIZON, nodes=10)
    change(scenario.block.values[CHANGE:])
    return scenario._replace(change=CHANGE)


def _ramp(rows: Floats) -> None:
    rows[:, 0] += np.linspace(0, 16, len(rows))


def _two_humps(rows: Floats) -> None:
    rows[:, 0] = 0.97 * np.sign(rows[:, 0]) + 0.24 * rows[::-1, 5]


def _correlate(rows: Floats) -> None:
    rows[:, 1:5] = 0.8 * rows[:, :1] + 0.6 * rows[:, 1:5]


def _lower_mode(seed: int) -> Scenario:
    """A pump is on for random spells, and from the change on it reaches 70% of its old level."""
    scenario, rng = changed("independent", len, seed), np.random.default_rng([seed, 1])
    on = np.repeat(np.arange(100) % 2, rng.integers(10, 30, 100))[: CHANGE + HORIZON]
    scenario.block.values[:, 0] += on * np.where(np.arange(len(on)) < CHANGE, 100, 70)
    return scenario


CHANGES: dict[str, Callable[[int], Scenario]] = {
    "Ramp": partial(changed, "AR 0.95", _ramp),
    "Shape": partial(changed, "independent", _two_humps),
    "Mode": _lower_mode,
    "Correlation": partial(changed, "independent", _correlate),
    "Parting": parting_scenario,
    "Cluster": partial(paper_scenario, "cluster"),
    "Faint": weak_scenario,
}


def rows(
    variants: dict[str, Variant], runs: int, suites: dict[str, list[Case]], scored: dict[str, dict[str, Figures]]
) -> Iterator[Sequence[object]]:
    """A row for each variant. Its figures on each suite are also put into `scored`."""
    settings, quiet = DetectorSettings(warmup=400), DetectorSettings(false_alarm_every=10_000)
    for name, variant in variants.items():
        with variant():
            outcomes = [[run(make(seed), settings) for seed in range(runs)] for make in CHANGES.values()]
            false = sum(run(quiet_scenario(kind, 0, 11_000, nodes=10), quiet).false_incidents for kind in QUIET)
            scored[name] = {
                suite: figures_of([(case.labels, case.detector().update_many(case.block()).alarms) for case in cases])
                for suite, cases in suites.items()
            }
            planted = plant_suites(suites, runs).values()
        row = [name, *(capped_delay(some, HORIZON) for some in outcomes), false]
        if suites:
            share = f"{mean(found(trials) for trials, _ in planted):.0%}" if planted else "-"
            row += share, sum(unasked for _, unasked in planted), f"{mean_f1(scored[name].values()):.3f}"
        yield row


def left_out(scored: dict[str, dict[str, Figures]]) -> Iterator[Sequence[object]]:
    chosen = []
    for suite, own in scored["Nothing"].items():
        if own.events >= FEWEST_EVENTS:
            best = max(scored, key=lambda name: mean_f1(f for other, f in scored[name].items() if other != suite))
            chosen.append(scored[best][suite])
            yield suite, best, f"{chosen[-1].f1:.2f}", f"{own.f1:.2f}"
    if chosen:
        yield "Mean", "", f"{mean_f1(chosen):.3f}", f"{mean_f1(scored['Nothing'].values()):.3f}"


def main(argv: Sequence[str] | None = None) -> None:
    flags = parse_flags(__doc__, argv, data=True)
    suites, runs = find_suites(flags.data) if flags.data else {}, 1 if flags.quick else 8
    scored: dict[str, dict[str, Figures]] = {}
    columns = [*CHANGES, "False", *["Planted found", "Unasked", "Mean F1"] * bool(suites)]
    print_table(
        f"Mean delay over {runs} runs with a miss as {HORIZON}, and false incidents with {len(QUIET)} promised",
        ["Taken out", *columns],
        rows(PARTS, runs, suites, scored),
    )
    nudges = dict(list(NUDGES.items())[: 2 if flags.quick else None])
    print_table("The same with one constant nudged", ["Nudged", *columns], rows(nudges, runs, suites, scored))
    if len(suites) > 1:
        print_table("Leaving one suite out", ["Left out", "Best variant", "Its F1", "The default's"], left_out(scored))


if __name__ == "__main__":
    main()
