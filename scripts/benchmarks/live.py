"""`run` as a process on loopback, with the default method and a synthetic signal.

Each measure takes (channels, rate, seconds) and gives a flat dict of figures.
"""

import json
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import zmq

from bci_online import Calibration, Decoder

from . import live_requests
from .live_rig import (
    calibrated,
    free_endpoint,
    later_session,
    outlet_for,
    python,
    run_words,
    workspace,
)

_CHUNKS_PER_HOP = 5  # 20 ms each, as amplifiers commonly send
_WARM_UP_S = 4.0  # the first window, and time for caches to fill
_PATIENCE_S = 60
_PEERS = Path(__file__).with_name("live_peers.py")


def latency(channels: int, rate: float, seconds: float) -> dict[str, float]:
    """Milliseconds from pushing a window's last sample until a client has its prediction.

    `run` and the relay take turns within each hop, so both meet the same noise. MNE-LSL, whose
    polling would disturb them, follows on its own, and only if it is installed.
    """
    rounds = [["run", "relay"], *([["mne-lsl"]] if find_spec("mne_lsl") else [])]
    figures = {}
    for kinds in rounds:
        with _contenders(kinds, channels, rate) as contenders:
            _feed(contenders, seconds)
        for kind, contender in zip(kinds, contenders, strict=True):
            median, p99 = 1000 * np.percentile(contender.delays_s, [50, 99])
            name = kind.replace("-", "_")
            figures |= {f"{name}_p50_ms": float(median), f"{name}_p99_ms": float(p99)}
    figures["p50_over_relay"] = figures["run_p50_ms"] / figures["relay_p50_ms"]
    figures["p99_over_relay"] = figures["run_p99_ms"] / figures["relay_p99_ms"]
    if "mne_lsl_p50_ms" in figures:
        figures["times_lower_than_mne_lsl"] = figures["mne_lsl_p50_ms"] / figures["run_p50_ms"]
    return figures


def control(channels: int, rate: float, seconds: float) -> dict[str, float]:
    """Milliseconds to answer a request, and what 1,000 of them a second add to a prediction's.

    Spells with and without requests alternate, so both meet the same noise. `--log` is on.
    """
    endpoint, replies = free_endpoint(), workspace() / "replies.json"
    flags = "--control", endpoint, "--log", workspace() / "requests.jsonl"
    with (
        _contenders(["run"], channels, rate, flags) as contenders,
        python(live_requests.__file__, endpoint, seconds, replies) as client,
    ):
        _feed(contenders, seconds)
        if client.wait(_PATIENCE_S):
            raise RuntimeError("a request was refused or not answered")
    delays_ms = 1000 * np.array(contenders[0].delays_s)
    busy = np.array([live_requests.is_busy_spell(at) for at in contenders[0].answered])
    quiet_ms, busy_ms = (float(np.median(delays_ms[spell])) for spell in (~busy, busy))
    replies_ms = 1000 * np.array(json.loads(replies.read_text()))
    return {
        "reply_p50_ms": float(np.median(replies_ms)),
        "reply_p99_ms": float(np.percentile(replies_ms, 99)),
        "prediction_p50_ms": quiet_ms,
        "with_requests_p50_ms": busy_ms,
        "added_ms": busy_ms - quiet_ms,
    }


def recording(channels: int, rate: float, seconds: float) -> dict[str, float]:
    """Milliseconds that `--record` adds to a prediction's, with two services taking turns."""
    flags = "--record", workspace() / f"{secrets.token_hex(4)}.xdf"
    with _contenders(["run", "run"], channels, rate, flags) as contenders:
        _feed(contenders, seconds)
    (with_p50, with_p99), (p50, p99) = (
        map(float, 1000 * np.percentile(contender.delays_s, [50, 99])) for contender in contenders
    )
    return {
        "prediction_p50_ms": p50,
        "recording_p50_ms": with_p50,
        "prediction_p99_ms": p99,
        "recording_p99_ms": with_p99,
    }


def start_up(channels: int, rate: float, seconds: float) -> dict[str, float]:
    """Seconds from starting `run` to its first status, against importing what it needs."""
    model, deadline = calibrated(channels, rate), time.monotonic() + seconds
    imports = (
        "import numpy, zmq, pydantic, pylsl, sys; socket = zmq.Context().socket(zmq.XPUB); "
        "socket.bind(sys.argv[1]); socket.recv(); socket.send(b'status '); socket.close()"
    )
    times_s: list[tuple[float, float]] = []
    while len(times_s) < 3 or time.monotonic() < deadline:
        ours, bare = free_endpoint(), free_endpoint()
        times_s.append(
            (
                _time_to_status_s(run_words(model, "absent", ours), ours),
                _time_to_status_s(["-c", imports, bare], bare),
            )
        )
    run_s, imports_s = map(float, np.median(times_s, axis=0))
    return {"first_status_s": run_s, "imports_s": imports_s, "over_imports": run_s / imports_s}


def footprint(channels: int, rate: float, seconds: float) -> dict[str, float]:
    """The share of one core and the resident memory of `run`, while it decodes."""
    with _contenders(["run"], channels, rate) as contenders:
        process = contenders[0].process
        process.cpu_percent()
        _feed(contenders, seconds)
        return {"cpu_percent": process.cpu_percent(), "memory_mb": process.memory_info().rss / 1e6}


class _Contender:
    """A child process, with an outlet that feeds it and a socket that hears it."""

    def __init__(
        self, kind: str, channels: int, rate: float, flags: Sequence[object], stack: ExitStack
    ) -> None:
        model, name, endpoint = calibrated(channels, rate), secrets.token_hex(4), free_endpoint()
        calibration = Calibration.load(model)
        self.delays_s: list[float] = []
        self.answered: list[float] = []  # when each of those delays ended
        self.rate, self.hop = rate, Decoder(calibration).hop_samples
        self._window, self._sent = round(calibration.window_s * rate), 0
        self._signal = later_session(channels, rate).astype(np.float32)
        self._outlet = outlet_for(name, calibration)
        peer = [_PEERS, kind, name, endpoint, self._window, self.hop]
        words = [*run_words(model, name, endpoint), *flags] if kind == "run" else peer
        self.process = psutil.Process(stack.enter_context(python(*words)).pid)
        self._socket = stack.enter_context(_listening(endpoint, "prediction "))
        if not self._outlet.wait_for_consumers(_PATIENCE_S):
            raise RuntimeError(f"{kind} never connected")
        time.sleep(2.0)  # MNE-LSL goes on to measure the clock offset

    def send_chunk(self) -> None:
        """Push the next chunk and, if it ends a window, time the answer."""
        to_hop_end = (self._window - self._sent) % self.hop or self.hop
        size = -(-self.hop // _CHUNKS_PER_HOP)
        count = to_hop_end - (to_hop_end - 1) // size * size
        chunk = self._signal.take(range(self._sent, self._sent + count), axis=0, mode="wrap")
        self._sent += count
        pushed = time.perf_counter()
        self._outlet.push_chunk(chunk)
        if count == to_hop_end and self._sent >= self._window:
            prediction = json.loads(self._socket.recv().partition(b" ")[2])
            delay_s = time.perf_counter() - pushed
            if prediction["sample"] != self._sent:
                raise RuntimeError(f"sample {self._sent} was answered with {prediction}")
            if prediction["label"] is not None:  # a withheld window costs less
                self.delays_s.append(delay_s)
                self.answered.append(time.monotonic())

    @property
    def sent_s(self) -> float:
        return self._sent / self.rate


@contextmanager
def _contenders(
    kinds: list[str], channels: int, rate: float, flags: Sequence[object] = ()
) -> Iterator[list[_Contender]]:
    """`flags` go to the first one only."""
    with ExitStack() as stack:
        contenders = [
            _Contender(kind, channels, rate, () if place else flags, stack)
            for place, kind in enumerate(kinds)
        ]
        _feed(contenders, _WARM_UP_S)
        for contender in contenders:
            contender.delays_s.clear()
            contender.answered.clear()
        yield contenders


def _feed(contenders: list[_Contender], seconds: float) -> None:
    """In real time, with the contenders' hops evenly staggered."""
    start, stagger_s = time.monotonic(), contenders[0].hop / contenders[0].rate / len(contenders)
    origins = {c: start + i * stagger_s - c.sent_s for i, c in enumerate(contenders)}
    while time.monotonic() < start + seconds:
        contender = min(contenders, key=lambda c: origins[c] + c.sent_s)
        time.sleep(max(0.0, origins[contender] + contender.sent_s - time.monotonic()))
        contender.send_chunk()


@contextmanager
def _listening(endpoint: str, topic: str) -> Iterator["zmq.Socket[bytes]"]:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.reconnect_ivl, socket.rcvtimeo = 0, 2, _PATIENCE_S * 1000
        socket.subscribe(topic)
        socket.connect(endpoint)
        yield socket


def _time_to_status_s(words: list[object], endpoint: str) -> float:
    with _listening(endpoint, "status ") as socket:
        started = time.perf_counter()
        with python(*words):
            socket.recv()
            return time.perf_counter() - started
