"""Each amplifier's stream means the same live, saved by `record`, and saved by LabRecorder."""

import threading
from collections import ChainMap
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pylsl
import pytest

from bci_online.cues.protocol import Timing
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.record import RecordSetup, record
from tests.recordings.writers import read, write_xdf, xdf_stream
from tests.rigs import PATIENCE_S, open_outlet, unique, until
from tests.support import free_port
from tests.windows.wine import IS_WINE

RATE, GAP_AT, LOST = 250, 600, 7
COUNT = np.arange(5 * RATE)
TIMES = (COUNT + LOST * (COUNT >= GAP_AT)) / RATE
EEG_UV = np.random.default_rng(0).normal(0, 15, (len(COUNT), 3)).round(1)
NAMES = ("C3", "Cz", "C4")
CUES = {100: "1", 400: "2", 700: "1", 990: "2"}  # by sample
# `record` stops with the last trial, so that ends just before the last sample.
IMAGERY_S = (COUNT[-1] - 0.5 - max(CUES)) / RATE
TRIGGER = {900: "9"}
PULSE, NOTHING = 9 * (COUNT == 900), 0 * COUNT
LSL_TYPES = {"float64": "double64"}


@dataclass
class Device:
    """`columns` has each one's values, label, type and unit."""

    columns: list
    dtype: str = "float32"
    kind: str = "EEG"
    more: tuple = ()  # further elements of every <channel>
    channel_names: tuple | None = None
    channels: tuple = NAMES
    level_uv: float = 0.0
    has_trigger: bool = False
    marker_labels: tuple = ("",)

    @property
    def values(self):
        return np.column_stack([values for values, *_ in self.columns]).astype(self.dtype)

    @property
    def described(self):
        tags = ("label", "type", "unit")
        return [dict([*zip(tags, rest, strict=False), *self.more]) for _, *rest in self.columns]

    def marker(self, code):
        return [1.7e9, code, 1.7e9] if len(self.marker_labels) == 3 else [code]


def electrodes(unit="microvolts", values=EEG_UV, names=NAMES):
    return [(column, name, "EEG", unit) for column, name in zip(values.T, names, strict=True)]


DEVICES = {
    "EmotivPRO": Device(
        [
            (1.7e9 + TIMES, "Timestamp", "EEG", "seconds"),
            (COUNT % RATE, "Counter", "EEG", ""),
            (NOTHING, "Interpolate", "EEG", ""),
            *electrodes(values=EEG_UV + 4200),
            (NOTHING, "HardwareMarker", "EEG", ""),
            (PULSE, "Markers", "EEG", ""),
        ],
        dtype="float64",
        level_uv=4200,
        has_trigger=True,
        marker_labels=("MarkerTime", "MarkerValue", "CurrentTime"),
    ),
    "OpenBCI GUI": Device([(c,) for c in (*EEG_UV.T, NOTHING)], channel_names=(*NAMES, "")),
    "actiCHamp": Device(
        [
            *electrodes(),
            (EEG_UV[:, 0] * 50, "Belt", "AUX", "microvolts"),
            (PULSE - (PULSE == 0), "Markers", "Marker", ""),
            (COUNT, "SampleCounter", "Counter", ""),
        ],
        has_trigger=True,
    ),
    "LiveAmp": Device(
        [
            *electrodes(),
            *((NOTHING + 1000, f"ACC_{axis}", "ACC", "milliGs") for axis in "XYZ"),
            (PULSE, "DeviceTrigger", "Trigger", ""),
            (NOTHING, "STESync", "Trigger", ""),
        ],
        has_trigger=True,
    ),
    "BrainAmp": Device(
        [*electrodes(), (PULSE, "triggerStream", "EEG", "code")],
        more=(("scalingfactor", "0.1"),),
        has_trigger=True,
    ),
    "BrainAmp counts": Device(
        [*electrodes("INT_16", (EEG_UV * 10).round()), (PULSE, "triggerStream", "EEG", "INT_16")],
        dtype="int16",
        more=(("scalingfactor", "0.1"),),
        has_trigger=True,
    ),
    "BrainVision RDA": Device([*electrodes(), (NOTHING, "MkIdx", "EEG", "")]),
    "g.tec": Device(
        [*electrodes("uV"), (COUNT, "Counter", "", ""), (PULSE, "Trigger", "", "")],
        has_trigger=True,
    ),
    "ANT eego": Device(
        electrodes(values=EEG_UV / 1e6, names=("Ch0", "Ch1", "Ch2")), channels=("Ch0", "Ch1", "Ch2")
    ),
    "BioSemi": Device(
        [
            (PULSE + 2**20, "Trig1", "Trigger", ""),
            *electrodes("", EEG_UV - 9000, ("A1", "A2", "B1")),
            (EEG_UV[:, 0], "EX1", "EEG", ""),
        ],
        channels=("A1", "A2", "B1"),
        level_uv=-9000,
        has_trigger=True,
    ),
    "Unicorn": Device(
        [(c,) for c in (*EEG_UV.T, COUNT)], kind="Data", channel_names=(*NAMES, "Counter")
    ),
}


class Bench:
    """A device's two outlets, with `record` listening to them."""

    def __init__(self, device, folder):
        self.device, self.name = device, unique()
        self.wanted = StreamRequirements(self.name, device.channel_names)
        form = LSL_TYPES.get(device.dtype, device.dtype)
        self.eeg = open_outlet(self.name, device.described, RATE, form=form, kind=device.kind)
        self.markers = open_outlet(
            f"{self.name}-m", device.marker_labels, 0, form="double64", kind="Markers"
        )
        self.recorded = folder / f"{self.name}.xdf"
        request = RecordSetup(
            self.recorded,
            ["1", "2"],
            free_port(),
            requirements=self.wanted,
            trials_per_class=2,
            timing=Timing(imagery_s=IMAGERY_S),
            marker_stream=f"{self.name}-m",
            marker_classes={"1": "1", "2": "2"},
        )
        self.recording = threading.Thread(target=record, args=[request], daemon=True)
        self.recording.start()

    def play(self):
        """The blocks that `run` would decode."""
        until(self.eeg.have_consumers)
        blocks = []
        with Headset(self.wanted, only_fresh=True) as headset:
            until(lambda: (headset.read(0.01), headset.link)[1])
            self.stamps = pylsl.local_clock() - TIMES[-1] + TIMES
            for at, code in CUES.items():
                self.markers.push_sample(self.device.marker(float(code)), self.stamps[at])
            self.eeg.push_chunk(self.device.values, self.stamps.tolist())
            until(
                lambda: (
                    blocks.extend(filter(None, [headset.read(0.01)]))
                    or sum(len(block.stamps) for block in blocks) == len(COUNT)
                )
            )
            channels = headset.link.channels
        self.recording.join(PATIENCE_S)
        assert not self.recording.is_alive()
        return channels, blocks

    def as_labrecorder_saves_it(self, path):
        def xml(columns):
            return ["".join(f"<{k}>{v}</{k}>" for k, v in column.items()) for column in columns]

        device = self.device
        marks = np.array([device.marker(float(code)) for code in CUES.values()])
        labels = xml({"label": label} for label in device.marker_labels)
        return write_xdf(
            path,
            xdf_stream("amp", device.kind, self.stamps, device.values, RATE, xml(device.described)),
            xdf_stream("marks", "Markers", self.stamps[list(CUES)], marks, channels=labels),
        )


@pytest.fixture(scope="module")
def benches(tmp_path_factory):
    folder = tmp_path_factory.mktemp("amplifiers")
    # Wine passes every packet and every wait through one process. So many searches at once
    # hold up each read, and a headset rightly skips what came meanwhile.
    groups = [[name] for name in DEVICES] if IS_WINE else [DEVICES]
    return dict(ChainMap(*(play_together(names, folder) for names in groups)))


def play_together(names, folder):
    """Finding the streams is most of the wait."""
    benches = {name: Bench(DEVICES[name], folder) for name in names}
    with ThreadPoolExecutor(len(benches)) as pool:
        playing = {name: pool.submit(bench.play) for name, bench in benches.items()}
    played = {name: (bench, *playing[name].result()) for name, bench in benches.items()}
    for bench in benches.values():
        bench.eeg = bench.markers = None
    return played


@pytest.mark.parametrize("name", DEVICES)
def test_channels_microvolts_gaps_and_cues_agree(benches, tmp_path, name):
    bench, channels, blocks = benches[name]
    device = bench.device
    live = np.concatenate([block.samples for block in blocks])
    starts = np.cumsum([0, *(len(block.stamps) for block in blocks)])
    assert channels == device.channels
    np.testing.assert_allclose(live, EEG_UV + device.level_uv, atol=1e-3)
    assert [(at, b.gap.lost) for at, b in zip(starts, blocks, strict=False) if b.gap] == [
        (GAP_AT, LOST)
    ]

    foreign = bench.as_labrecorder_saves_it(tmp_path / "lab.xdf")
    for recording in read(bench.recorded), read(foreign, channel_names=device.channel_names):
        assert (recording.channels, recording.breaks) == (channels, (GAP_AT,))
        np.testing.assert_allclose(recording.samples, live, rtol=1e-6)
        cues = {round(c.onset_s * RATE): c.name for c in recording.cues if c.name.isdigit()}
        assert cues == CUES | (TRIGGER if device.has_trigger else {})
    saved = {source.name for source in read(bench.recorded).marker_sources}
    assert {f"source markers:{label}" for label in device.marker_labels if label} <= saved
