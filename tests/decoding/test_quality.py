import numpy as np
import pytest

from bci_online import Decoder
from tests.signals import accuracy, decode, hits, topic

RATE, F3 = 128, 2
NOISE = np.random.default_rng(0).normal(size=(20 * RATE, 14))
FAULTS = {
    "nan": ("not_finite", lambda signal: np.nan),
    "infinity": ("not_finite", lambda signal: -np.inf),
    "corrupt": ("not_finite", lambda signal: 1e300),
    "frozen": ("flat", lambda signal: signal[0]),
    "railed": ("flat", lambda signal: 8400.0),
    "dead": ("flat", lambda signal: signal[0] + 0.01 * NOISE[: len(signal), 0]),
    "burst": ("artifact", lambda signal: signal + 500 * NOISE[: len(signal), 0]),
}


def between(messages, start_s, stop_s):
    return [m for m in messages if start_s <= m.stream_time <= stop_s]


@pytest.mark.parametrize("fault", FAULTS)
def test_without_bypass_a_faulty_channel_withholds(epoc_calibration, epoc_session, fault):
    reason, spoil = FAULTS[fault]
    samples = epoc_session.samples.copy()
    samples[20 * RATE : 40 * RATE, F3] = spoil(samples[20 * RATE : 40 * RATE, F3])
    messages = decode(epoc_calibration, samples, bypass=False)
    for message in between(messages, 23.5, 41.5):
        assert (message.topic, message.label, message.probabilities) == ("prediction", None, None)
        assert (message.quality, message.bad_channels) == (f"{reason}: F3", ("F3",))
    assert not any(m.label for m in between(messages, 20.9, 23.5))
    assert all(m.label for m in between(messages, 43.5, 200))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_channel_is_bypassed_and_taken_back(epoc_calibration, epoc_session, fault):
    samples = epoc_session.samples.copy()
    samples[20 * RATE : 40 * RATE, F3] = FAULTS[fault][1](samples[20 * RATE : 40 * RATE, F3])
    messages = decode(epoc_calibration, samples)
    predictions = topic(messages, "prediction")
    assert {m.bypassed for m in between(predictions, 22, 40)} == {("F3",)}
    assert {m.bypassed for m in between(predictions, 44, 200)} == {()}
    assert all(m.label for m in predictions)
    assert accuracy(messages, epoc_session) > 0.85


@pytest.mark.parametrize(("dead", "decodes"), [(3, True), (4, False)])
def test_no_more_than_a_quarter_is_bypassed(epoc_calibration, epoc_session, dead, decodes):
    samples = epoc_session.samples[: 10 * RATE].copy()
    samples[:, 5 : 5 + dead] = 0
    names = tuple(epoc_calibration.channels[5 : 5 + dead])
    found = {
        (bool(m.label), m.bypassed, m.bad_channels)
        for m in topic(decode(epoc_calibration, samples), "prediction")
    }
    assert found == {(True, names, ()) if decodes else (False, (), names)}


@pytest.mark.parametrize("value", [np.nan, 1e30, 1e6])
def test_one_bad_sample_poisons_nothing(epoc_calibration, epoc_session, value):
    clean = epoc_session.samples[: 40 * RATE]
    spoilt = clean.copy()
    spoilt[1100, F3] = value
    found, expected = (
        topic(decode(epoc_calibration, x, adapt=False, bypass=False), "prediction")
        for x in (spoilt, clean)
    )
    assert not any(m.label for m in found if 1100 < m.sample <= 1100 + 256)
    for message, reference in zip(found, expected, strict=True):
        if message.stream_time > 14:
            assert message.probabilities == pytest.approx(reference.probabilities, abs=1e-3)


def test_the_reference_learns_nothing_from_unusable_windows(epoc_calibration, epoc_session):
    samples, outcomes = epoc_session.samples, []
    for junk in (2000 * NOISE, np.full_like(NOISE, np.nan)):
        decoder = Decoder(epoc_calibration)
        decoder.push(samples[:1000])
        decoder.interrupt()
        assert not any(m.label for m in decoder.push(junk))
        decoder.interrupt()
        outcomes.append(
            [m.probabilities for m in topic(decoder.push(samples[:2000]), "prediction")]
        )
    assert outcomes[0] == outcomes[1]


def test_a_fault_clears_the_evidence(epoc_calibration, epoc_session):
    samples = epoc_session.samples[: 12 * RATE].copy()
    fired = topic(decode(epoc_calibration, samples), "command")[0]
    samples[fired.sample - 1, F3] = np.nan
    messages = decode(epoc_calibration, samples, bypass=False)
    resumed = next(m for m in messages if m.sample >= fired.sample and m.label)
    assert resumed.topic == "prediction"
    assert max(resumed.evidence.values()) < 0.5 * max(resumed.probabilities.values())


@pytest.mark.parametrize("gain", [0.1, 0.5, 3, 10])
def test_another_gain_locks_nobody_out(epoc_calibration, epoc_session, gain):
    messages = decode(epoc_calibration, gain * epoc_session.samples)
    assert np.mean([m.label is None for m in messages]) < 0.03
    assert accuracy(messages, epoc_session) > 0.85
    assert hits(messages, epoc_session) > 0.6


@pytest.mark.parametrize("gain", [1e-3, 1e3])
def test_a_wrong_unit_is_never_taken_for_a_change_of_gain(epoc_calibration, epoc_session, gain):
    assert not any(m.label for m in decode(epoc_calibration, gain * epoc_session.samples))


def test_a_change_of_gain_in_mid_stream_is_followed(epoc_calibration, epoc_session):
    samples = epoc_session.samples - epoc_session.samples.mean(axis=0)
    samples[30 * RATE :] *= 12
    messages = decode(epoc_calibration, samples)
    assert all(m.label for m in between(messages, 40, 200))
    assert accuracy(messages, epoc_session) > 0.8


@pytest.mark.parametrize("size_uv", [150, 1000])
def test_loud_noise_is_never_taken_for_a_change_of_gain(epoc_calibration, size_uv):
    assert not any(m.label for m in decode(epoc_calibration, size_uv * np.tile(NOISE, (3, 1))))


def test_a_signal_of_zeros_is_flat_everywhere(epoc_calibration):
    decoder = Decoder(epoc_calibration)
    assert not any(m.label for m in decoder.push(np.zeros((1000, 14))))
    assert set(decoder.channel_quality().values()) == {"flat"}


@pytest.mark.parametrize("gain", [0.1, 10])
def test_a_new_gain_and_a_moved_cap_together_lock_nobody_out(epoc_calibration, epoc_session, gain):
    mixing = np.diag(np.geomspace(0.6, 1.7, 14)) + 0.1 * NOISE[:14]
    messages = decode(epoc_calibration, gain * epoc_session.samples @ mixing)
    assert np.mean([m.label is None for m in messages]) < 0.05
    assert accuracy(messages, epoc_session) > 0.8


@pytest.mark.parametrize("gain", [0.1, 0.05])
def test_an_electrode_that_fades_is_not_taken_for_imagery(epoc_calibration, epoc_session, gain):
    samples = epoc_session.samples - epoc_session.samples.mean(axis=0)
    faded, dead = samples.copy(), samples.copy()
    faded[16 * RATE :, 3] *= gain
    dead[16 * RATE :, 3] = 0
    found, expected = (
        between(decode(epoc_calibration, signal), 18, 200) for signal in (faded, dead)
    )
    assert {m.bypassed for m in topic(found, "prediction")} == {("FC5",)}
    assert [m.label for m in topic(found, "command")] == [
        m.label for m in topic(expected, "command")
    ]
