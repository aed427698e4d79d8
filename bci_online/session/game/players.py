"""The players' folders, which are sessions' folders, and what a game is told of each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bci_online.decoding.calibration import Calibration
from bci_online.decoding.scores import Scores
from bci_online.decoding.trust import check_trusted
from bci_online.errors import InputError, listing
from bci_online.imagery import REST
from bci_online.messages import PlayerAdvice
from bci_online.recordings.xdf import count_trials
from bci_online.session.folder import Folder, name_key, saved_decoders
from bci_online.session.person_settings import saved_settings
from bci_online.session.plan import Plan, check_session_classes
from bci_online.session.setup import Setup

DEFAULT_CLASSES = "left", "right"
_MOST_PLAYERS = 1000


def player_names(root: Path) -> list[str]:
    folders = (Folder.at(path) for path in root.glob("*/"))
    names = (folder.name for folder in folders if folder.entries("settings", "rest", "block"))
    return sorted((name for name in names if name.isprintable()), key=name_key)


def player_setup(base: Setup, name: str, classes: Sequence[str] | None) -> Setup:
    """The setup of a known player, whatever the case of their name, or of a new one.

    It writes nothing.
    """
    root = base.folder.path.parent
    known = {name_key(path.name): path.name for path in root.glob("*/")}
    folder = Folder(known.get(name_key(name), name), root)
    settings = saved_settings(folder)
    latest = folder.latest()
    earlier = settings.classes or (latest.classes if latest else ())
    requested = earlier if classes is None else tuple(name for name in classes if name != REST)
    if earlier and set(requested) != set(earlier):
        raise InputError(
            f"{folder.name} already has the classes {listing(earlier)}. Leave `classes` out, or "
            "choose another name."
        )
    chosen = earlier or (DEFAULT_CLASSES if classes is None else requested)
    check_session_classes(chosen)
    if not folder.path.exists() and len(known) >= _MOST_PLAYERS:
        raise InputError(f"there are {_MOST_PLAYERS} players already. Move some folders away.")
    decoding = settings.decoding
    check_trusted(decoding.method, base.trust, f"the method in {folder.name}'s settings")
    if not earlier:
        settings = settings.model_copy(update={"classes": chosen})
    plan = Plan(chosen, imagery=decoding.imagery, decoding=decoding)
    return replace(base, folder=folder, plan=plan, settings=settings)


def kept_trials(folder: Folder, classes: Sequence[str]) -> Counter[str]:
    """The count of each cue's trials, in the blocks that are not left out."""
    counts = Counter[str]()
    for entry in folder.entries("block"):
        if not entry.is_left_out:
            counts += count_trials(entry.path)
    return Counter({cue: counts[cue] for cue in (*classes, REST)})


def newest_decoder(folder: Folder, classes: Sequence[str]) -> tuple[Path, Calibration] | None:
    """The newest decoder that has learned from the player's trials, and so is not generic."""
    for entry, calibration in saved_decoders(folder, classes):
        if calibration.self_paced:
            return entry.path, calibration
    return None


def advice_for(scores: Scores | None) -> PlayerAdvice:
    """Advice by a session's criteria, but from cross-validation: a game has no scored blocks."""
    return scores.readiness() if scores else "practise"
