"""One count of each topic's messages, for as long as a process publishes."""

import secrets
from collections import Counter
from typing import Any

from bci_online.messages import Message, Player, Status


class SequenceNumbers:
    """Sets `seq` and `session` on messages as they are published.

    A decoder's numbers begin again with each calibration, and skip the messages that were never
    sent. A client would take that for a restart or for lost messages.
    """

    def __init__(self) -> None:
        self._session, self._sent = secrets.token_hex(6), Counter[str]()

    def __call__(self, message: Message) -> Message:
        seq = self._sent[message.topic]
        self._sent[message.topic] += 1
        changes: dict[str, Any] = {} if message.seq == seq else {"seq": seq}
        if isinstance(message, Status | Player):
            changes["session"] = self._session
        return message.model_copy(update=changes) if changes else message
