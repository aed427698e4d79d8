"""What `serve` tells its live process, beside the session's orders that it shares."""

from dataclasses import dataclass

from bci_online.messages import Player
from bci_online.requests import Request
from bci_online.session.folder import Folder
from bci_online.session.orders import TakeUp


@dataclass(frozen=True)
class Obey:
    request: Request


@dataclass(frozen=True)
class Announce:
    player: Player


@dataclass(frozen=True)
class Seat:
    """Another player takes over. It is refused while a trial is being kept for the last one."""

    folder: Folder
    classes: tuple[str, ...]
    decoder: TakeUp


@dataclass(frozen=True)
class CloseBlock:
    """As soon as no trial is being kept. `Saved` follows, even if there was no block."""


@dataclass(frozen=True)
class TakeBack:
    """The last trial that was kept."""


@dataclass(frozen=True)
class SendBaseline:
    """`Baseline` follows."""


GameOrder = Obey | Announce | Seat | CloseBlock | TakeBack | SendBaseline | TakeUp
