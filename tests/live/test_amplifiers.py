"""Streams as amplifiers publish them decode like the plain signal, or are refused by cause."""

import itertools

import numpy as np
import pytest
from scipy.signal import resample_poly

from bci_online import Calibration, Decoder, calibrate
from bci_online.headset.requirements import StreamRequirements
from bci_online.headset.search import StreamSearch
from bci_online.sources.simulation.session import synthetic_recording
from tests.rigs import assert_as_offline, until


def described(labels, unit, **more):
    return [{"label": label, "unit": unit, "type": "EEG", **more} for label in labels]


def emotiv(samples, labels):
    count = np.arange(len(samples))[:, None]
    columns = [
        *described(["Timestamp"], "seconds"),
        *described(["Counter", "Interpolate"], ""),
        *described(labels, "microvolts"),
        *described(["HardwareMarker", "Markers"], ""),
    ]
    values = np.hstack([1.7e9 + count / 128, count % 128, 0 * count, samples, 0 * count, 0 * count])
    return {"samples": values, "columns": columns}, []


def shuffled_volts(samples, labels):
    order = np.random.default_rng(0).permutation(len(labels))
    names = [f"EEG {labels[i].replace('T7', 'T3').lower()}-Ref" for i in order]
    return {"samples": samples[:, order] / 1e6, "columns": described(names, "volts")}, []


def millivolts_said_to_be_microvolts(samples, labels):
    return {"samples": samples / 1e3, "columns": described(labels, "microvolts")}, []


def counts(samples, labels):
    columns = described(labels, "INT_16", scalingfactor="0.1")
    return {"samples": np.round((samples - 4200) * 10), "columns": columns, "form": "int16"}, []


def unlabelled_nanovolts(samples, labels):
    values = np.round(np.hstack([0 * samples[:, :1], samples * 1000]))
    options = ["--channel-names", f",{', '.join(labels)}", "--unit", "nV"]
    return {"samples": values, "columns": 1 + len(labels), "form": "int32"}, options


@pytest.mark.parametrize(
    "layout",
    [emotiv, shuffled_volts, millivolts_said_to_be_microvolts, counts, unlabelled_nanovolts],
)
def test_a_layout_decodes_like_plain_microvolts_from_its_first_sample(rig, session, layout):
    differences, options = layout(session.samples, session.channels)
    amplifier = rig.amplifier(**differences)
    listener = rig.run(*options)
    amplifier.connected().play(speed=10)
    assert_as_offline(listener, rig.calibration, session.samples[:640], within=0.02)


@pytest.mark.parametrize(
    ("layout", "calibrated_hz", "stream_hz"),
    [("epoc", 128, 256), (8, 250, 500), ("cap64", 160, 1000)],
)
def test_another_rate_decodes_like_the_calibrations(
    rig, tmp_path, layout, calibrated_hz, stream_hz
):
    training = synthetic_recording(layout, rate=calibrated_hz, trials_per_class=6)
    calibrate(training, method="mdsm").save(model := tmp_path / "model.npz")
    later = synthetic_recording(layout, rate=calibrated_hz, trials_per_class=1, seed=1)
    fast = resample_poly(later.samples, stream_hz, calibrated_hz, padtype="mean")
    count = np.arange(len(fast))[:, None]
    amplifier = rig.amplifier(
        samples=np.hstack([count % 7 == 0, fast, count]),
        rate=stream_hz,
        columns=["Trig1", *later.channels, "SampleCounter"],
    )
    listener = rig.run(model=model)
    amplifier.connected().play(speed=10)
    listener.next("prediction", lambda prediction: prediction["sample"] > 15 * stream_hz)

    offline = Decoder(Calibration.load(model)).push(later.samples)
    expected = [message for message in offline if message.topic == "prediction"]
    ends_s = np.array([message.sample for message in expected]) / calibrated_hz
    agreements = [
        live["label"] == expected[abs(ends_s - live["sample"] / stream_hz).argmin()].label
        for live in listener.of("prediction")
    ]
    assert np.mean(agreements) > 0.9


def test_each_stream_that_does_not_fit_is_refused_with_its_cause(rig, session):
    labels = session.channels
    misfits = {
        "does not name its 14 channels": {"columns": 14},
        "lacks AF3, F7, F3 and FC5": {"columns": labels[4:]},
        "more than one AF3": {"columns": [*labels, "AF3"]},
        "40 Hz": {"rate": 40},
        "is not EEG": {"rate": 0},
    }
    amplifiers = [rig.amplifier(**differences) for differences in misfits.values()]
    listener = rig.run()
    listener.next("status", lambda status: all(cause in status["detail"] for cause in misfits))
    until(lambda: all(cause in rig.log for cause in misfits))
    assert {message["state"] for message in listener.messages} == {"searching"}
    assert not any(amplifier.outlet.have_consumers() for amplifier in amplifiers)


def test_channel_names_must_cover_every_column(rig, session):
    rig.amplifier(columns=19)
    listener = rig.run("--channel-names", ",".join(session.channels))
    assert "19 channels" in listener.state("searching", "gives 14")["detail"]


def test_several_fitting_streams_are_listed_and_the_only_one_is_used(rig):
    rig.amplifier(name="fits not", columns=["C3", "C4"])
    rig.amplifier(name="band power", kind="Band-Power")
    ours, theirs = rig.amplifier(), rig.amplifier(name="next door")
    listener = rig.run(named=False)
    detail = listener.state("searching", "several streams")["detail"]
    assert rig.name in detail
    assert "next door" in detail
    assert "band power" not in detail
    assert not ours.outlet.have_consumers()
    theirs.close()
    assert listener.state("warming_up")["stream"] == rig.name


def test_a_headset_without_an_id_is_not_replaced_by_its_like_that_ran_beside_it(rig):
    requirements, ours = StreamRequirements(rig.name), rig.amplifier(source_id="")
    source = until(StreamSearch(requirements, None, frozenset()).result)
    theirs = rig.amplifier(source_id="")
    seconds = itertools.count()
    duplicates = until(lambda: source.duplicate_uids(now=next(seconds)))
    assert duplicates == {theirs.outlet.get_info().uid()}

    ours.close()
    search = StreamSearch(requirements, source.inlet.stream, frozenset(duplicates))
    restarted = rig.amplifier(source_id="")
    assert until(search.result).inlet.stream.uid == restarted.outlet.get_info().uid()
