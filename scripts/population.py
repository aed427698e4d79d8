#!/usr/bin/env python3
"""Rebuild the population that ships in the package, from a folder of PhysioNet's EDF files.

    python scripts/population.py FOLDER

It takes runs 3, 4, 7, 8, 11 and 12 of people 1 to 12: the left and the right hand, moved and
imagined. `mne.datasets.eegbci.load_data` fetches them.
"""

import subprocess
import sys
from pathlib import Path

from bci_online.calibration.population.file import BUILT_IN

_PEOPLE, _RUNS = range(1, 13), (3, 4, 7, 8, 11, 12)
_CREDIT = (
    "Fitted to the EEG Motor Movement/Imagery Dataset 1.0.0 on PhysioNet (Schalk et al. 2004; "
    "Goldberger et al. 2000), under the Open Data Commons Attribution License 1.0."
)

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    found = {path.name: str(path) for path in Path(sys.argv[1]).rglob("S???R??.edf")}
    names = [f"S{person:03}R{run:02}.edf" for person in _PEOPLE for run in _RUNS]
    if missing := [name for name in names if name not in found]:
        sys.exit(f"error: {sys.argv[1]} lacks {missing[0]} and {len(missing) - 1} more.")
    words = ["--events", "T1=left,T2=right", "--name", "PhysioNet", "--credit", _CREDIT]
    words += ["--out", str(BUILT_IN), "--overwrite", *(found[name] for name in names)]
    sys.exit(subprocess.call([sys.executable, "-m", "bci_online", "population", *words]))
