"""Publishes the service's status on every change and as a heartbeat, and logs its state."""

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


def _arming_state(control_fields: dict[str, Any]) -> str:
    return (
        "halted" if control_fields["halted"] else "armed" if control_fields["armed"] else "disarmed"
    )


class StatusReporter:
    """Builds each status from fields about the calibration, the stream and the arming."""

    def __init__(
        self,
        loaded: LoadedDecoder,
        control_fields: Callable[[], dict[str, Any]],
        publish: Callable[[Status], None],
    ) -> None:
        """`control_fields` gives those that other threads may change, such as the arming."""
        self.dropped_samples = 0
        self.latencies_s: deque[float] = deque(maxlen=_LATENCIES_KEPT)
        self.stream_fields: Callable[[], dict[str, Any]] | None = None  # while there is a stream
        self._stream_fields: dict[str, Any] = {}
        self._publish = publish
        self._state: State = "searching"
        self._detail = ""
        self._logged: tuple[State, str] = self._state, self._detail
        self._sent_at = self._logged_at = 0.0
        self._control_fields, self._sent_control_fields = control_fields, control_fields()
        self.describe(loaded)

    def describe(self, loaded: LoadedDecoder) -> None:
        """Name this calibration from now on."""
        calibration = loaded.calibration
        self._caveat = "" if calibration.above_chance else f" {calibration.verdict}"
        self._calibration_fields: dict[str, Any] = {
            "classes": calibration.classes,
            "rest": calibration.rest,
            "above_chance": calibration.above_chance,
            "self_paced": calibration.self_paced,
            "calibration": loaded.name,
            "calibration_hash": loaded.sha256,
        }
        self._sent_at = -math.inf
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

    def send_if_due(self) -> None:
        if (
            time.monotonic() - self._sent_at >= _HEARTBEAT_S
            or self._control_fields() != self._sent_control_fields
        ):
            self.send()

    def send_if_changed(self) -> None:
        """Any thread may call this, since it asks nothing of the stream."""
        if self._control_fields() != self._sent_control_fields:
            self._send()

    def send(self) -> None:
        self._stream_fields = self.stream_fields() if self.stream_fields else {}
        self._send()

    def _send(self) -> None:
        control_fields = self._control_fields()
        if (arming := _arming_state(control_fields)) != _arming_state(self._sent_control_fields):
            log.info("%s.", arming)
        self._sent_control_fields = control_fields
        warning = (
            f"{control_fields['warning']} {self._stream_fields.get('warning') or ''}".strip()
            or None
        )
        fields: dict[str, Any] = (
            control_fields | self._calibration_fields | self._stream_fields | {"warning": warning}
        )
        status = Status(
            seq=0,  # the service numbers it
            time=time.time(),
            state=self._state,
            detail=f"{self._detail} {control_fields['warning']}".strip() + self._caveat,
            latency_ms=self._latency(),
            dropped_samples=self.dropped_samples,
            **fields,
        )
        self._sent_at = time.monotonic()
        self._publish(status)

    def _latency(self) -> Latency | None:
        ordered = sorted(self.latencies_s)
        if not ordered:
            return None
        p50, p95, p99 = (round(1000 * ordered[len(ordered) * p // 100], 3) for p in (50, 95, 99))
        return Latency(p50=p50, p95=p95, p99=p99)
