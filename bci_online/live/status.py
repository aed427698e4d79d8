"""The service's state, told to clients and to the log."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from bci_online.live.loaded import LoadedDecoder
from bci_online.messages import Latency, State, Status

log = logging.getLogger(__name__)

_HEARTBEAT_S = 0.5  # half of the promised second
_LOG_EVERY_S = 10.0
_LATENCIES_KEPT = 600  # a minute of hops


def _in_a_word(settings: dict[str, Any]) -> str:
    return "halted" if settings["halted"] else "armed" if settings["armed"] else "disarmed"


class StatusReporter:
    def __init__(
        self,
        loaded: LoadedDecoder,
        settings: Callable[[], dict[str, Any]],
        publish: Callable[[Status], None],
    ) -> None:
        """`settings` gives the fields that other threads may change."""
        self.dropped_samples = 0
        self.latencies_s: deque[float] = deque(maxlen=_LATENCIES_KEPT)
        self.stream_figures: Callable[[], dict[str, Any]] = dict
        self._figures: dict[str, Any] = {}
        self._publish = publish
        self._state: State = "searching"
        self._detail = ""
        self._logged: tuple[State, str] = self._state, self._detail
        self._seq, self._sent, self._logged_at = 0, 0.0, 0.0
        self._settings, self._sent_settings = settings, settings()
        self.describe(loaded)

    def describe(self, loaded: LoadedDecoder) -> None:
        """Name this calibration from now on."""
        calibration = loaded.calibration
        self._caveat = "" if calibration.above_chance else f" {calibration.verdict}"
        self._constants: dict[str, Any] = {
            "classes": calibration.classes,
            "rest": calibration.rest,
            "above_chance": calibration.above_chance,
            "self_paced": calibration.self_paced,
            "calibration": loaded.name,
            "calibration_hash": loaded.sha256,
        }
        self._sent = -math.inf
        if self._caveat:
            log.warning("%s", calibration.verdict)

    def enter(self, state: State, detail: str, *, needs_the_user: bool = False) -> None:
        """Publish the state at once, if it or its detail is new."""
        if (state, detail) != (self._state, self._detail):
            self._state, self._detail = state, detail
            self.send()
        if (state, detail) != self._logged:
            # What the guard finds may change at every hop.
            is_flicker = state == self._logged[0] and state in ("decoding", "poor_signal")
            if not is_flicker or time.monotonic() - self._logged_at >= _LOG_EVERY_S:
                self._logged, self._logged_at = (state, detail), time.monotonic()
                trouble = needs_the_user or state in ("poor_signal", "stalled")
                log.log(logging.WARNING if trouble else logging.INFO, "%s: %s", state, detail)

    def beat(self) -> None:
        if time.monotonic() - self._sent >= _HEARTBEAT_S or self._settings() != self._sent_settings:
            self.send()

    def send_if_changed(self) -> None:
        """For any thread, since it leaves the stream alone."""
        if self._settings() != self._sent_settings:
            self._send()

    def send(self) -> None:
        self._figures = self.stream_figures()
        self._send()

    def _send(self) -> None:
        settings = self._settings()
        if (arming := _in_a_word(settings)) != _in_a_word(self._sent_settings):
            log.info("%s.", arming)
        self._sent_settings = settings
        warning = f"{settings['warning']} {self._figures.get('warning') or ''}".strip() or None
        fields: dict[str, Any] = settings | self._constants | self._figures | {"warning": warning}
        status = Status(
            seq=self._seq,
            time=time.time(),
            state=self._state,
            detail=f"{self._detail} {settings['warning']}".strip() + self._caveat,
            latency_ms=self._latency(),
            dropped_samples=self.dropped_samples,
            **fields,
        )
        self._seq, self._sent = self._seq + 1, time.monotonic()
        self._publish(status)

    def _latency(self) -> Latency | None:
        ordered = sorted(self.latencies_s)
        if not ordered:
            return None
        p50, p95, p99 = (round(1000 * ordered[len(ordered) * p // 100], 3) for p in (50, 95, 99))
        return Latency(p50=p50, p95=p95, p99=p99)
