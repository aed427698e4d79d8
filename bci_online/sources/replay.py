"""Playing a recording over LSL as if it were a headset, with its cues as markers."""

import logging
from collections import deque

from bci_online.recordings.recording import Recording
from bci_online.transport.outlet import LINGER_S, EegOutlet, MarkerOutlet
from bci_online.transport.pacing import Pacer

log = logging.getLogger(__name__)

_MARKER_READER_WAIT_S = 0.4  # a reader of both streams opens them one after the other
_BREAK_S = 0.25  # a gap between segments that do not join, long enough for readers to see
_LONGEST_CATCH_UP_S = 10.0  # LSL does not tell a sender how far its readers have got


def replay(recording: Recording, name: str, *, loop: bool, speed: float, wait_s: float) -> None:
    """Publish the samples as stream NAME and the cues as NAME-markers."""
    with (
        MarkerOutlet(f"{name}-markers") as markers,
        EegOutlet(name, recording.channels, recording.rate) as eeg,
    ):
        log.info(
            'stream "%s": %d channels at %g Hz, %.0f s. Waiting up to %g s for a reader.',
            name,
            len(recording.channels),
            recording.rate,
            len(recording.samples) / recording.rate,
            wait_s,
        )
        if eeg.wait_for_reader(wait_s):
            markers.wait_for_reader(_MARKER_READER_WAIT_S)
        log.info("playing %s.", recording.name)
        pacer = Pacer(recording.rate, speed)
        _play(recording, eeg, markers, pacer)
        while loop:
            _play(recording, eeg, markers, pacer)
        # A reader that keeps up with real time may still be behind a faster replay.
        ahead_s = len(recording.samples) / recording.rate * (1 - 1 / speed)
        linger_s = LINGER_S + min(ahead_s, _LONGEST_CATCH_UP_S)
        if ahead_s and eeg.has_reader():
            log.info("all is sent. Waiting up to %.0f s for readers to catch up.", linger_s)
        eeg.linger(linger_s)


def _play(recording: Recording, eeg: EegOutlet, markers: MarkerOutlet, pacer: Pacer) -> None:
    cues = deque(recording.cues)
    rate = recording.rate
    for first, stop in recording.segments():
        for start in range(first, stop, pacer.chunk_samples):
            end = min(start + pacer.chunk_samples, stop)
            stamps = pacer.wait(end - start)
            eeg.push(recording.samples[start:end], stamps)
            while cues and round(cues[0].onset_s * rate) < end:
                cue = cues.popleft()
                markers.push(cue.name, stamps[0] + cue.onset_s - start / rate)
        pacer.skip(round(_BREAK_S * rate))
