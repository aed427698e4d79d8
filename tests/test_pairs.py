"""Cues whose names hold commas or JSON can be named in --events."""

from dataclasses import replace

import pytest

from bci_online.calibration.settings_file import make_settings
from bci_online.calibration.trials.classes import map_cues
from bci_online.recordings.recording import Cue
from bci_online.sources.simulation.session import synthetic_recording

COMMAS = ("mi,2,0,4", "mi,2,1,4")
JSON = ('{"at": [1], "label": "T1"}', '{"at": [2], "label": "T2"}')


@pytest.mark.parametrize(
    ("names", "typed"),
    [
        (COMMAS, '"mi,2,0,4"=left, "mi,2,1,4" = right'),
        (COMMAS, "mi,2,0,4=left,mi,2,1,4=right"),
        (COMMAS, "*0?4=left,MI*1*=right"),
        (JSON, f"'{JSON[0]}'=left,'{JSON[1]}'=right"),
        (JSON, "*[1]*=left,*T2*=right"),
    ],
)
def test_awkward_cues_are_named_in_quotes_or_by_a_pattern(names, typed):
    cues = tuple(Cue(4.0 * at, 4.0, name) for at, name in enumerate(names))
    recording = replace(synthetic_recording(trials_per_class=1), cues=cues)
    events = map_cues([recording], make_settings(None, {"events": typed})).events
    assert [events[name] for name in names] == ["left", "right"]
