"""Simulate, calibrate, stream, decode and subscribe.

The parts talk over real LSL and ZeroMQ sockets, but are threads of one process, so that nothing
can outlive it, however it ends.
"""

import gc
import logging
import math
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

from bci_online.calibration.calibrate import calibrate
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import Decoder
from bci_online.decoding.score_table import score_table
from bci_online.demo.table import CueTable
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.arming import Arming
from bci_online.live.loaded import LoadedDecoder
from bci_online.live.run import run
from bci_online.live.service import Service
from bci_online.messages import Command, Prediction
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.live import LiveHeadset
from bci_online.sources.simulation.session import endless_cues, synthetic_recording
from bci_online.transport.loopback import confine_lsl
from bci_online.transport.ports import free_port
from bci_online.transport.publisher import Publisher
from bci_online.transport.subscriber import Subscriber

log = logging.getLogger(__name__)

_STREAM = "Synthetic headset"
_TRIALS_PER_CLASS = 20
_LIVE_SEED = 2  # another session than the calibration's
_POLL_S = 0.1

Show = Callable[[str], None]


def run_demo(layout: str, classes: Sequence[str], seconds: float, show: Show) -> None:
    headset = SyntheticHeadset(layout, classes=classes, seed=_LIVE_SEED)
    log.info("calibrating on %d synthetic trials of each class...", _TRIALS_PER_CLASS)
    recording = synthetic_recording(layout, classes=classes, trials_per_class=_TRIALS_PER_CLASS)
    calibration = calibrate(recording)
    # Otherwise the garbage collector walks the fitting libraries' objects, which delays hops and
    # the exit.
    gc.freeze()
    show(f"{calibration.verdict}\n")
    if scores := calibration.header.scores:
        show(f"{score_table(scores, calibration.classes)}\n")
    demo = _Demo(calibration, seconds, show)
    with suppress(KeyboardInterrupt):
        demo.run(headset)
    for line in demo.table.closing_lines():
        show(line)


class _Demo:
    """Streams, decodes and subscribes in three threads, and shows a row for each cue."""

    def __init__(self, calibration: Calibration, seconds: float, show: Show) -> None:
        self.table = CueTable(calibration.classes, calibration.window_s)
        self._calibration = calibration
        self._seconds = seconds
        self._show = show
        self._over = threading.Event()

    def run(self, headset: SyntheticHeadset) -> None:
        with ExitStack() as stack:
            endpoint = f"tcp://127.0.0.1:{free_port()}"
            publisher = stack.enter_context(Publisher(endpoint))
            subscriber = stack.enter_context(Subscriber(endpoint, max_age_s=None))
            log.info("decoding a new synthetic session over LSL; messages are on %s.", endpoint)
            live = stack.enter_context(_loopback_headset(headset))
            threads = stack.enter_context(ThreadPoolExecutor())
            stack.callback(self._over.set)
            jobs = (
                threads.submit(self._stream, live),
                threads.submit(self._subscribe, subscriber),
            )

            loaded = LoadedDecoder(
                self._calibration, Decoder(self._calibration), "synthetic person"
            )
            service = Service(loaded, publisher, Arming(time.monotonic, "armed"))
            run(service, StreamRequirements(_STREAM), lambda: not any(job.done() for job in jobs))
            self._over.set()
            for job in jobs:
                job.result()

    def _stream(self, live: LiveHeadset) -> None:
        while not self._over.is_set():
            if live.step() and live.cue:
                self.table.add_cue(live.cue, live.cue_stamp)

    def _subscribe(self, subscriber: Subscriber) -> None:
        end = None
        while not self._over.is_set() and time.monotonic() < (end or math.inf):
            message = subscriber.receive(_POLL_S)
            if not isinstance(message, Prediction | Command):
                continue
            if end is None:
                end = time.monotonic() + self._seconds
                self._show(self.table.heading())
            for row in self.table.add(message):
                self._show(row)


def _loopback_headset(headset: SyntheticHeadset) -> LiveHeadset:
    # liblsl reads its profile once, for the first stream, so the folder can go straight after.
    with tempfile.TemporaryDirectory(prefix="bci-online-demo-") as folder:
        confine_lsl(Path(folder))
        return LiveHeadset(headset, _STREAM, endless_cues(headset.classes, _LIVE_SEED))
