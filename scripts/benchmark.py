#!/usr/bin/env python3
"""Measure the speed figures of docs/figures.md beside their peers, as Markdown tables.

It needs the `benchmark` extra, Chromium for the console and the session, and a quiet machine for
about 40 minutes. LSL stays on loopback, and the signal is synthetic unless --physionet is given.
Exits 1 if the time to load a recording grows much faster than its length, or the peak exceeds three
times its samples (1.5 times for `inspect`), or the ranking of pairs takes over 5 s, or `serve` is
over one of its limits.
"""

import argparse
import os
import platform
import sys
from pathlib import Path

SIZES = {"14/128": (14, 128), "22/250": (22, 250), "64/500": (64, 500), "128/1000": (128, 1000)}
PARTS = (
    "step",
    "latency",
    "control",
    "record",
    "start",
    "footprint",
    "headsets",
    "calibrate",
    "refit",
    "pairs",
    "cohort",
    "load",
    "console",
    "session",
    "serve",
)


def step_table(sizes: list[str], seconds: float, physionet: Path | None) -> None:
    times = [step.step_times_us(*step.synthetic_signal(*SIZES[size]), seconds) for size in sizes]
    if physionet:
        for as_epoc in (True, False):
            times.append(step.step_times_us(*step.real_signal(physionet, as_epoc=as_epoc), seconds))
        sizes = [*sizes, "14/128, real EEG", "64/500, real EEG"]

    def cell(times_us: dict[str, float], name: str) -> str:
        return f"{times_us[name]:.0f} ({times_us['pyRiemann pipeline'] / times_us[name]:.1f}×)"

    rows = [[name, *(cell(times_us, name) for times_us in times)] for name in times[0]]
    rows.append(
        ["mdrm / mdsm", *(f"{times_us['mdrm'] / times_us['mdsm']:.1f}" for times_us in times)]
    )
    print_table(["Step, µs (times faster)", *sizes], rows)


def live_table(part: str, sizes: list[str], seconds: float) -> None:
    measure = {
        "latency": live.latency,
        "control": live.control,
        "record": live.recording,
        "start": live.start_up,
        "footprint": live.footprint,
        "headsets": headsets.on_one_core,
        "console": console.console_latency,
        "session": session.guided,
    }[part]
    figures = [measure(*SIZES[size], seconds) for size in sizes]
    print_table(
        [part, *sizes], ([name, *(f"{f[name]:.3g}" for f in figures)] for name in figures[0])
    )


def calibrate_table(physionet: Path | None) -> None:
    cases = [(method, 2, physionet) for method in METHODS]
    cases += [("ensemble", 2, None)] * bool(physionet) + [("ensemble", 20, None)]
    cases += [(ON_WINDOWS, 20, None)]
    rows = (
        [
            method,
            f"{runs} {'PhysioNet' if real else 'synthetic'}",
            *(f"{x:.0f}" for x in cost(method, runs, real)),
        ]
        for method, runs, real in cases
    )
    bare = (f"{x:.1f}" for x in cost("ensemble", 2, physionet, report=False))
    without_report = [
        "ensemble, --no-report",
        f"2 {'PhysioNet' if physionet else 'synthetic'}",
        *bare,
    ]
    print_table(["calibrate", "Runs", "Seconds", "Peak MB"], [without_report, *rows])


def load_table() -> list[str]:
    """Returns the formats that are over a limit."""
    rows, over = [], []
    for kind in loading.WRITERS:
        for _ in range(loading.ATTEMPTS):
            (quarter_s, _), (hour_s, memory) = loading.cost(kind, 15), loading.cost(kind, 60)
            if (growth := hour_s / (4 * quarter_s)) <= loading.MOST_GROWTH:
                break
        rows.append([kind, f"{quarter_s:.1f}", f"{hour_s:.1f}", f"{growth:.2f}", f"{memory:.2f}"])
        if growth > loading.MOST_GROWTH or memory > loading.MOST_MEMORY:
            over.append(kind)
    print_table(["load", "15 min, s", "60 min, s", "Growth (1 is linear)", "Peak / samples"], rows)
    peaks = {kind: loading.inspect_memory(kind) for kind in loading.INSPECTED_FORMATS}
    rows = [[kind, f"{peak:.2f}"] for kind, peak in peaks.items()]
    print_table(["inspect, 256/2000", "Peak / samples"], rows)
    over += [f"{kind} in inspect" for kind in peaks if peaks[kind] > loading.MOST_INSPECT_MEMORY]
    return over


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=(*PARTS, "agreement"), default=PARTS)
    parser.add_argument(
        "--sizes", nargs="+", choices=SIZES, default=list(SIZES), help="channels/Hz"
    )
    parser.add_argument("--seconds", type=float, default=30, help="for each measurement")
    parser.add_argument("--physionet", type=Path, help="a folder with runs of S001 and others")
    arguments = parser.parse_args()

    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"  # before NumPy loads
    from benchmarks import (
        cohort,
        console,
        headsets,
        live,
        live_rig,
        loading,
        pairs,
        refit,
        serve,
        session,
        step,
    )
    from benchmarks.calibration import ON_WINDOWS, cost
    from benchmarks.table import print_table

    from bci_online.methods.registry import METHODS

    live_rig.workspace()
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    on_physionet = {
        "refit": refit.report,
        "cohort": cohort.report,
        "agreement": pairs.agreement_table,
    }
    over = []
    for part in arguments.only:
        if part == "step":
            step_table(arguments.sizes, arguments.seconds, arguments.physionet)
        elif part == "calibrate":
            calibrate_table(arguments.physionet)
        elif part == "pairs":
            over += [f"ranking pairs ({signal})" for signal in pairs.report(arguments.physionet)]
        elif part in on_physionet:
            if arguments.physionet:
                on_physionet[part](arguments.physionet)
            else:
                print(f"{part} needs --physionet.", file=sys.stderr)
        elif part == "serve":
            sizes = [size for size in arguments.sizes if size in serve.SIZES]
            over += serve.report({size: SIZES[size] for size in sizes})
        elif part == "load":
            over += [f"loading {kind}" for kind in load_table()]
        elif part == "headsets":  # it takes minutes, so it has one size
            live_table(part, ["64/500"], arguments.seconds)
        else:
            live_table(part, arguments.sizes, arguments.seconds)
    sys.exit(f"failed: {', '.join(over)} is over its limits" if over else 0)
