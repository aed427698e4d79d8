"""The guided session, with a synthetic person who imagines what it cues. It keeps no file."""

import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bci_online.cues.protocol import cue_stream_name
from bci_online.imagery import REST
from bci_online.session.folder import Folder
from bci_online.session.plan import SHORTEST_REST_S, TIMING, Plan
from bci_online.session.serve import guided_session
from bci_online.session.setup import Setup
from bci_online.sources.simulation.follower import CueFollower
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.live import LiveHeadset
from bci_online.transport.loopback import confine_lsl
from bci_online.transport.ports import free_port

STREAM = "Synthetic headset"
_BRISK = replace(TIMING, idle_s=SHORTEST_REST_S, fixation_s=0.5, cue_s=0.5, rest_s=3.0)


def run_guided_demo(
    layout: str, classes: Sequence[str], seconds: float, open_page: Callable[[str], None]
) -> None:
    headset = SyntheticHeadset(layout, classes=classes)
    with tempfile.TemporaryDirectory(prefix="bci-online-demo-", ignore_cleanup_errors=True) as root:
        confine_lsl(Path(root))
        folder = Folder("synthetic", Path(root))
        bind = f"tcp://127.0.0.1:{free_port()}"
        setup = Setup(folder, Plan(tuple(classes), timing=_BRISK), bind, is_demo=True)
        with streaming_headset(headset, STREAM), guided_session(setup, port=0) as session:
            open_page(session.address)
            session.wait(seconds)


@contextmanager
def streaming_headset(headset: SyntheticHeadset, name: str, speed: float = 1.0) -> Iterator[None]:
    """Send a synthetic headset as an LSL stream, from a thread. The person rests unless cued."""
    over = threading.Event()

    def send() -> None:
        with (
            LiveHeadset(headset, name, iter(()), speed) as live,
            CueFollower(cue_stream_name(name), headset.classes) as follower,
        ):
            while not over.is_set():
                live.step(follower.cue or REST)

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
