"""The messages that the session's pages are sent, and the notices among them."""

import json
import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

from bci_online.session import updates
from bci_online.session.setup import Setup
from bci_online.session.signal_view import SignalView
from bci_online.web.hub import PageHub
from bci_online.web.relay import with_positions

log = logging.getLogger(__name__)

_EVENTS_KEPT = 4


class PagePublisher:
    """Turns the session's state and the live process's updates into the pages' JSON messages."""

    def __init__(self, setup: Setup) -> None:
        self.hub = PageHub()
        self.windows = Counter[str]()  # how many are open, by role
        self._view: SignalView | None = None
        self._streams: list[dict[str, Any]] | None = None
        self.describe(setup)

    def describe(self, setup: Setup) -> None:
        """Note the fields of the `guide` message that change only with the setup."""
        plan = setup.plan
        self._constants = {
            "name": setup.folder.name,
            "folder": str(setup.folder.path),
            "today": setup.folder.day,
            "is_demo": setup.is_demo,
            "classes": plan.classes,
            "judged": plan.judged,
            "all_classes": setup.settings.narrowed_from or None,
            "has_visits_report": setup.visits_report is not None,
            "move_at_s": plan.therapy.move_at_s,
            "rest_s": plan.timing.idle_s,
            "block_s": None if plan.marker_stream else plan.block_s,
            "block_trials": plan.per_class * len(plan.classes),
            "trial_s": plan.timing.imagery_s,
            "pause_s": plan.timing.rest_s,
            "marker_stream": plan.marker_stream,
            "given_names": setup.requirements.channel_names,
            "settings": setup.settings.shown(),
            "serial": setup.serial and setup.serial[0],
            "bind": setup.bind,
            "control": setup.control,
        }

    def show(self, **state: Any) -> None:
        """Publish where the session stands, as the `guide` message."""
        if not self.windows["signal"]:
            self._view = None
        state["streams"] = self._streams if state["step"] == "headset" else None
        state["has_person_window"] = self.windows["person"] > 0
        self._publish("guide", self._constants | state)

    def pass_on(self, update: updates.Update) -> None:
        match update:
            case updates.DisplayState():
                self._publish("display", update.display)
            case updates.StreamsFound():
                self._streams = update.streams
            case updates.SignalSamples(channels, rate, values, emg_and_eog):
                if self._view is None or self._view.source != (channels, rate, emg_and_eog):
                    self._view = SignalView(channels, rate, emg_and_eog)
                self._publish("signal", self._view.add(values))
            case updates.HeadsetState(headset=headset):
                electrodes = headset["electrodes"]
                states = {name: check["state"] for name, check in electrodes.items()}
                listed = [site | electrodes[site["name"]] for site in with_positions(states)]
                self._publish("headset", headset | {"electrodes": listed})

    def _publish(self, topic: str, fields: dict[str, Any]) -> None:
        self.hub.publish(topic, json.dumps({"topic": topic} | fields))


class Notices:
    """The warnings on the operator's page. Each is also logged, once, when it appears.

    An event, such as a failed recording, stays until the operator moves on. A standing notice stays
    for as long as its cause does.
    """

    def __init__(self) -> None:
        self._events: dict[str, str] = {}  # oldest first, each with its remedy
        self._present: list[str] = []
        self._dismissed: set[str] = set()

    def add_event(self, text: str, remedy: str = "") -> None:
        """Add the newest event. `remedy` is printed in the terminal, but not shown on the page."""
        self._events.pop(text, None)
        self._events = dict([*self._events.items(), (text, remedy)][-_EVENTS_KEPT:])
        self._dismissed.discard(text)

    def clear_events(self) -> None:
        self._events.clear()

    def dismiss(self) -> None:
        self._dismissed = set(self._present)

    def shown(self, standing: Sequence[str]) -> list[str]:
        """The standing notices and the events, less those that the operator has dismissed."""
        present = list(dict.fromkeys([*standing, *self._events]))
        for text in present:
            if text not in self._present:
                log.warning("%s", f"{text} {self._events.get(text, '')}".rstrip())
        self._present = present
        self._dismissed &= set(present)
        return [text for text in present if text not in self._dismissed]
