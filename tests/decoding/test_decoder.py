import gc
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from bci_online import Decoder, InputError
from bci_online.messages import from_frame, to_frame
from tests.signals import accuracy, decode, hits, timeless, topic

LENGTH = 2000


@pytest.fixture(scope="module")
def rough(epoc_session):
    """Two trials, with a bad sample and a flat stretch between them."""
    samples = epoc_session.samples[:LENGTH].copy()
    samples[1100, 3], samples[1150:1200, 5] = np.nan, 0
    return samples


@given(cuts=st.lists(st.integers(0, LENGTH), max_size=30), settle=st.booleans())
def test_any_chunking_gives_the_same_messages(epoc_calibration, rough, cuts, settle):
    decoder, messages = Decoder(epoc_calibration), []
    for chunk in np.split(rough, sorted(cuts)):
        messages += decoder.push(chunk)
        if settle:
            decoder.settle()
    assert topic(messages, "command")
    assert timeless(messages) == timeless(decode(epoc_calibration, rough))


@given(cut=st.integers(256, LENGTH))
def test_no_message_depends_on_later_samples(epoc_calibration, rough, cut):
    altered = np.vstack([rough[:cut], rough[cut:][::-1] * 3])
    early = [[m for m in decode(epoc_calibration, x) if m.sample <= cut] for x in (rough, altered)]
    assert timeless(early[0]) == timeless(early[1])


def test_it_decodes_a_later_session(epoc_calibration, epoc_session):
    messages = decode(epoc_calibration, epoc_session.samples)
    assert accuracy(messages, epoc_session) > 0.85
    assert hits(messages, epoc_session) > 0.7


def test_messages_keep_the_contract(epoc_calibration, rough):
    before = rough.copy()
    messages = decode(epoc_calibration, rough)
    np.testing.assert_array_equal(rough, before)
    for name in ("prediction", "command"):
        assert [m.seq for m in topic(messages, name)] == list(range(len(topic(messages, name))))
    assert [m.sample for m in topic(messages, "prediction")] == list(range(256, LENGTH + 1, 13))
    for message in messages:
        assert from_frame(to_frame(message)) == message
        assert json.loads(message.model_dump_json())["stream_time"] == (message.sample - 1) / 128
        if message.topic == "command":
            assert message.label != "rest"
            assert message.confidence >= epoc_calibration.threshold
        elif message.label:
            assert sum(message.probabilities.values()) == pytest.approx(1)
            assert message.label == max(message.probabilities, key=message.probabilities.get)


def test_stream_time_comes_from_the_timestamps(epoc_calibration, rough):
    (message,) = Decoder(epoc_calibration).push(rough[:260], 500.0 + np.arange(260))
    assert message.stream_time == 755


def test_a_gap_restarts_the_window(epoc_calibration, epoc_session):
    decoder, samples = Decoder(epoc_calibration, adapt=False), epoc_session.samples
    decoder.push(samples[:300])
    decoder.interrupt(skipped=100)
    (after,) = decoder.push(samples[400:660] + 5000)
    (fresh,) = decode(epoc_calibration, samples[400:660], adapt=False)
    assert (after.seq, after.sample) == (4, 656)
    assert after.probabilities == pytest.approx(fresh.probabilities)


def test_a_new_connection_restarts_sample_but_not_seq(epoc_calibration, rough):
    decoder = Decoder(epoc_calibration)
    decoder.push(rough[:260])
    decoder.reconnect()
    assert [(m.seq, m.sample) for m in decoder.push(rough[:260])] == [(1, 256)]


@pytest.mark.parametrize("rate", [256, 1000])
def test_another_rate_gives_the_same_decoding(epoc_calibration, epoc_session, rate):
    samples = epoc_session.samples
    faster = resample_poly(samples - samples.mean(axis=0), rate, 128)
    found = accuracy(decode(epoc_calibration, faster, rate=rate), epoc_session)
    assert found == pytest.approx(
        accuracy(decode(epoc_calibration, samples), epoc_session), abs=0.05
    )


def test_reconnecting_leaves_nothing_for_the_cycle_collector(epoc_calibration, epoc_session):
    """It runs so seldom in the service that each old connection's buffers would pile up."""
    decoder = Decoder(epoc_calibration)
    gc.collect()
    gc.disable()
    try:
        decoder.push(epoc_session.samples[:LENGTH])
        decoder.reconnect()
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        # Threads of earlier tests may leave garbage of their own.
        assert not [item for item in gc.garbage if "bci_online.decoding" in str(type(item))]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()


def test_the_threshold_can_be_overridden(epoc_calibration, epoc_session):
    assert not topic(decode(epoc_calibration, epoc_session.samples, threshold=1), "command")


@pytest.mark.parametrize("chunk", [np.zeros((14, 50)), np.zeros(14), [["a"] * 14]])
def test_a_chunk_of_the_wrong_kind_is_refused(epoc_calibration, chunk):
    with pytest.raises(InputError, match=r"\(samples, 14\)"):
        Decoder(epoc_calibration).push(chunk)


@pytest.mark.parametrize("options", [{"threshold": 0}, {"threshold": np.nan}, {"rate": 50}])
def test_impossible_options_are_refused(epoc_calibration, options):
    with pytest.raises(InputError):
        Decoder(epoc_calibration, **options)


def test_no_command_comes_while_disarmed_or_from_signal_before_arming(
    epoc_calibration, epoc_session
):
    samples = epoc_session.samples[: 4 * LENGTH]
    first = topic(decode(epoc_calibration, samples), "command")[0]
    decoder = Decoder(epoc_calibration)
    decoder.armed = False
    before = decoder.push(samples[: first.sample + 1])
    assert not topic(before, "command")
    assert max(before[-1].evidence.values()) >= decoder.threshold
    decoder.armed = True
    commands = topic(decoder.push(samples[first.sample + 1 :]), "command")
    assert commands[0].sample > first.sample + 2 * epoc_session.rate


def test_the_threshold_can_change_in_mid_stream(epoc_calibration, epoc_session):
    decoder = Decoder(epoc_calibration)
    assert topic(decoder.push(epoc_session.samples[:LENGTH]), "command")
    decoder.threshold = 1
    assert not topic(decoder.push(epoc_session.samples[LENGTH : 3 * LENGTH]), "command")
    with pytest.raises(InputError, match="above 0"):
        decoder.threshold = 0
