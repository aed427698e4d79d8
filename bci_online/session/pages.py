"""What the session's pages are sent."""

import json
from collections import Counter
from typing import Any

from bci_online.session import orders
from bci_online.session.setup import Setup
from bci_online.session.signal_view import SignalView
from bci_online.web.hub import PageHub
from bci_online.web.relay import placed


class Pages:
    def __init__(self, setup: Setup) -> None:
        self.hub = PageHub()
        self.windows = Counter[str]()  # those that are open, by role
        self._view: SignalView | None = None
        self._streams: list[dict[str, Any]] | None = None
        self.describe(setup)

    def describe(self, setup: Setup) -> None:
        plan = setup.plan
        self._constants = {
            "name": setup.folder.name,
            "folder": str(setup.folder.path),
            "today": setup.folder.day,
            "is_demo": setup.is_demo,
            "classes": plan.classes,
            "judged": plan.judged,
            "all_classes": setup.personal.narrowed_from or None,
            "has_visits_report": setup.visits_report is not None,
            "move_at_s": plan.therapy.move_at_s,
            "rest_s": plan.timing.idle_s,
            "block_s": None if plan.marker_stream else plan.block_s,
            "block_trials": plan.per_class * len(plan.classes),
            "trial_s": plan.timing.imagery_s,
            "pause_s": plan.timing.rest_s,
            "marker_stream": plan.marker_stream,
            "given_names": setup.wanted.channel_names,
            "settings": setup.personal.shown(),
            "serial": setup.serial and setup.serial[0],
            "bind": setup.bind,
            "control": setup.control,
        }

    def show(self, **state: Any) -> None:
        """Where the session stands."""
        if not self.windows["signal"]:
            self._view = None
        state["streams"] = self._streams if state["step"] == "headset" else None
        state["has_person_window"] = self.windows["person"] > 0
        self._publish("guide", self._constants | state)

    def pass_on(self, news: orders.News) -> None:
        match news:
            case orders.Shown():
                self._publish("display", news.display)
            case orders.Sighted():
                self._streams = news.streams
            case orders.Samples(channels, rate, values, emg_and_eog):
                if self._view is None or self._view.source != (channels, rate, emg_and_eog):
                    self._view = SignalView(channels, rate, emg_and_eog)
                self._publish("signal", self._view.add(values))
            case orders.Worn(headset=headset):
                electrodes = headset["electrodes"]
                mapped = placed({name: own["state"] for name, own in electrodes.items()})
                listed = [own | electrodes[own["name"]] for own in mapped]
                self._publish("headset", headset | {"electrodes": listed})

    def _publish(self, topic: str, fields: dict[str, Any]) -> None:
        self.hub.publish(topic, json.dumps({"topic": topic} | fields))
