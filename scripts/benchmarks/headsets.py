"""How many `run` processes one core carries. It needs Linux, and a second core to feed them."""

import json
import os
import secrets
import time
from contextlib import ExitStack
from itertools import chain

import numpy as np
import psutil
import pylsl
import zmq

from bci_online import Calibration

from .live_rig import calibrated, free_endpoint, later_session, outlet_for, python, run_words

_CHUNK_S = 0.02  # as amplifiers commonly send
_ADDED_AT_ONCE = 4
_SETTLING_S = 4.0  # for a new process to start, connect and fill its window
_SPARE_BYTES = 1e9


def on_one_core(channels: int, rate: float, seconds: float) -> dict[str, float]:
    """Adds processes until the 99th percentile of latency passes a hop, or memory runs short.

    All decode one stream. Latency runs from a sample's timestamp, so it includes up to 20 ms of
    waiting for the rest of its chunk.
    """
    model, name = calibrated(channels, rate), secrets.token_hex(4)
    calibration = Calibration.load(model)
    figures = {"headsets": 0.0}
    cores = os.sched_getaffinity(0)
    with ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, cores - {min(cores)})
        socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        socket.linger = 0
        socket.subscribe("prediction ")
        headset = _Headset(outlet_for(name, calibration), later_session(channels, rate), socket)
        services: list[psutil.Process] = []
        while psutil.virtual_memory().available > _SPARE_BYTES:
            for endpoint in (free_endpoint() for _ in range(_ADDED_AT_ONCE)):
                child = stack.enter_context(python(*run_words(model, name, endpoint)))
                services.append(psutil.Process(child.pid))
                socket.connect(endpoint)
            headset.stream(2 * _SETTLING_S)
            for thread in chain.from_iterable(service.threads() for service in services):
                os.sched_setaffinity(thread.id, {min(cores)})
            headset.stream(_SETTLING_S / 2)
            delays_s = headset.stream(seconds / 3)
            # A prediction that never came counts as late.
            due = int(len(services) * (seconds / 3 / calibration.hop_s - 1))
            delays_s += [seconds] * (due - len(delays_s))
            p50, p99 = np.percentile(delays_s, [50, 99]).tolist()
            if p99 > calibration.hop_s:
                return figures | {"out_of_memory": 0}
            figures = {"headsets": len(services), "p50_ms": 1000 * p50, "p99_ms": 1000 * p99}
    return figures | {"out_of_memory": 1}


class _Headset:
    """One LSL outlet that feeds every service, and the socket that hears their predictions."""

    def __init__(
        self, outlet: pylsl.StreamOutlet, signal: np.ndarray, socket: "zmq.Socket[bytes]"
    ) -> None:
        self._outlet, self._signal, self._socket = outlet, signal.astype(np.float32), socket
        self._rate = outlet.get_info().nominal_srate()
        self._origin, self._sent = pylsl.local_clock(), 0

    def stream(self, seconds: float) -> list[float]:
        """Push in real time, and give the delay of each prediction that is heard meanwhile."""
        delays_s = []
        stop = time.monotonic() + seconds
        size = round(_CHUNK_S * self._rate)
        while time.monotonic() < stop:
            stamp = self._origin + (self._sent + size) / self._rate
            if (wait_s := stamp - pylsl.local_clock()) <= 0:
                rows = range(self._sent, self._sent + size)
                self._outlet.push_chunk(self._signal.take(rows, axis=0, mode="wrap"), stamp)
                self._sent += size
            elif self._socket.poll(1 + int(1000 * wait_s)):
                prediction = json.loads(self._socket.recv().partition(b" ")[2])
                delays_s.append(pylsl.local_clock() - prediction["stream_time"])
        return delays_s
