"""What `serve` publishes while it has no decoder: the signal's status, and empty decisions."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bci_online.errors import listing
from bci_online.headset.headset import Headset
from bci_online.imagery import REST
from bci_online.live.arming import Arming
from bci_online.messages import Decision, Message, State, Status
from bci_online.session.live.connection import HeadsetConnection

NO_DECODER = "no decoder"  # a decision's `quality`
_HEARTBEAT_S = 0.5
_OVERDUE_S = 0.5  # by the clock, for a trial whose samples do not come
_LATE = "the signal arrives late. Check the network, or restart the headset's program."


@dataclass(frozen=True)
class _Trial:
    """A trial that is waiting for its empty decision."""

    id: str
    end_stamp: float
    due: float  # by time.monotonic()


class NoDecoderService:
    """Stands in for `Service` while there is no decoder. Call it under the arming's mutex."""

    def __init__(
        self, connection: HeadsetConnection, arming: Arming, publish: Callable[[Message], None]
    ) -> None:
        self.trials: list[_Trial] = []
        self._connection = connection
        self._arming = arming
        self._publish = publish
        self._sent_at = -math.inf
        self._sent_fields: dict[str, Any] = {}

    def begin_trial(self, id: str, stamp: float, seconds: float) -> None:
        self.trials.append(_Trial(id, stamp + seconds, time.monotonic() + seconds + _OVERDUE_S))

    def end_trials(self, sample: int, stamp: float, cancelled: str | None = None) -> None:
        """Send an empty decision for each trial that is over, or for all if `cancelled`."""
        for trial in [*self.trials]:
            has_signal = stamp >= trial.end_stamp
            if cancelled or has_signal or time.monotonic() >= trial.due:
                self.trials.remove(trial)
                quality = cancelled or (NO_DECODER if has_signal else "no signal")
                place = {"seq": 0, "time": time.time(), "sample": sample, "stream_time": stamp}
                empty = {"label": None, "probabilities": None, "quality": quality}
                self._publish(Decision.model_validate(place | empty | {"id": trial.id}))

    def send_status(
        self, headset: Headset | None, classes: Sequence[str], *, at_once: bool
    ) -> None:
        """Publish the status if it has changed, if a heartbeat is due, or if `at_once` is set."""
        state, detail, warning = self._signal_state(headset, classes)
        link = headset and headset.link
        electrodes = self._connection.electrodes
        fields: dict[str, Any] = {
            **self._arming.describe(),
            "state": state,
            "detail": detail,
            "warning": warning,
            "stream": link.stream.name if link else None,
            "declared_rate": link.stream.rate if link else None,
            "channels": {name: electrode.state for name, electrode in electrodes.items()},
            "classes": (*classes, REST) if classes else (),
        }
        now = time.monotonic()
        if at_once or fields != self._sent_fields or now - self._sent_at >= _HEARTBEAT_S:
            self._sent_at, self._sent_fields = now, fields
            self._publish(Status(seq=0, time=time.time(), rest=REST, self_paced=False, **fields))

    def stop(self) -> None:
        ended = {"state": "stopped", "detail": "the service has ended.", "self_paced": False}
        self._publish(Status.model_validate({"seq": 0, "time": time.time()} | ended))

    def _signal_state(
        self, headset: Headset | None, classes: Sequence[str]
    ) -> tuple[State, str, str | None]:
        """The status's `state`, `detail` and `warning`."""
        if headset is None or headset.state != "streaming":
            state: State = "searching" if headset is None or headset.link is None else "stalled"
            state = "poor_signal" if headset and headset.state == "wrong_rate" else state
            return state, headset.trouble if headset else "", None
        electrodes, trouble = self._connection.electrodes, self._connection.trouble
        failed = {name: check for name, check in electrodes.items() if check.state != "ok"}
        warning = _LATE if trouble == "late" else None
        if failed and not warning:
            first = next(iter(failed.values()))
            which = "every electrode" if len(failed) == len(electrodes) else listing(failed)
            warning = f"{first.fault} at {which}. {first.advice}"
        if trouble and warning:
            return "poor_signal", warning, warning
        signal = "the signal is good" if electrodes and not failed else "the headset is connected"
        awaited = "this player has no decoder for it yet" if classes else "no player is chosen yet"
        return "warming_up", f"{signal}, but {awaited}.", warning
