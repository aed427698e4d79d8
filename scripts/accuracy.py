#!/usr/bin/env python3
"""Reproduce the accuracy figures in docs/methods.md and docs/figures.md, as Markdown tables.

python scripts/accuracy.py graz FOLDER             covariances of BCI Competition IV 2a
python scripts/accuracy.py physionet FOLDER        EDF files of PhysioNet's motor imagery set
python scripts/accuracy.py grasp FOLDER --eegnet   EDF files of OpenNeuro ds003810

--curve gives accuracy against the number of trials instead. For PhysioNet, --epoc keeps only the
fourteen sites of an Epoc+, --delay gives the trade of delay against hits, --classes gives three and
four classes, and --moabb runs EpochsClassifier in MOABB, which the `benchmark` extra installs.
--eegnet compares examples/eegnet.py with the default, and needs what that example needs.
"""

import argparse
from pathlib import Path

from benchmarks import graz, physionet
from threadpoolctl import threadpool_limits

if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", choices=["graz", "physionet", "grasp"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", default="4,8,12", help="PhysioNet: 6,10,14 is fists and feet")
    for flag in ("--curve", "--epoc", "--delay", "--classes", "--moabb", "--eegnet"):
        parser.add_argument(flag, action="store_true")
    arguments = parser.parse_args()
    folder, runs = arguments.folder, [int(run) for run in arguments.runs.split(",")]
    if arguments.data == ("graz" if arguments.eegnet else "grasp"):
        parser.error("--eegnet is for physionet or grasp, and grasp has no other table")
    with threadpool_limits(1):
        if arguments.eegnet:
            from benchmarks import networks

            networks.report(arguments.data, folder)
        elif arguments.data == "graz":
            (graz.curve if arguments.curve else graz.report)(folder)
        elif arguments.moabb:
            from benchmarks import in_moabb

            in_moabb.report(folder)
        elif arguments.classes:
            physionet.classes(folder)
        elif arguments.delay:
            physionet.delay(folder, runs)
        else:
            (physionet.curve if arguments.curve else physionet.report)(folder, runs, arguments.epoc)
