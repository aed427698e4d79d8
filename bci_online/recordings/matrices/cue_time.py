"""Where the cue lies in trials that were cut to begin before it."""

import re

import numpy as np

from bci_online.recordings.matrices.variables import Variables

_NAME = re.compile(r"(cue|stim|stimulus)(at|onset|time|start|sample|latency)(s|sec|ms)?|tcue")


def trial_starts_s(
    variables: Variables, count: int, length: int, rate: float
) -> tuple[list[float], list[str]]:
    """Each trial's first sample in seconds from its cue, by a variable such as `cueAt`; notices."""
    at_cue = [0.0] * count
    if not (name := variables.name_matching(_NAME)):
        return at_cue, []
    values = np.ravel(variables.values[name])
    units = {"seconds": 1.0, "samples": rate, "milliseconds": 1000.0}
    if name.lower().endswith(("sample", "samples", "ms")):
        named = "milliseconds" if name.lower().endswith("ms") else "samples"
        units = {named: units[named]}
    if values.dtype.kind in "fiu" and len(values) in (1, count):
        for unit, per_second in units.items():
            cues_s = np.broadcast_to(values / per_second, count)
            if ((cues_s >= 0) & (cues_s < length / rate)).all():
                return (-cues_s).tolist(), [
                    f"{name} is read as {unit}, so the cue is {np.median(cues_s):g} s into each "
                    "trial, and times count from there."
                ]
    return at_cue, [
        f"{name} is no time within each trial, so the cue is taken to be at their start. If it "
        "is later, give the imagery's span with --trial."
    ]
