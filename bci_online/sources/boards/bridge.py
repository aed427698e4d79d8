"""Passing a board's samples to LSL, and reconnecting whenever the board falls silent."""

import logging
import time
from collections.abc import Sequence
from contextlib import closing

from bci_online.eeg.channels import channel_key
from bci_online.errors import InputError, listing
from bci_online.sources.boards.board import PLAYBACK, Board
from bci_online.transport.outlet import EegOutlet

log = logging.getLogger(__name__)

SILENCE_S = 3.0  # after this long without samples, the board is reopened
_POLL_S = 0.004  # BrainFlow has no call that waits for samples
_RETRY_S = 1.0


def bridge(board: Board, stream_name: str, names: Sequence[str], seconds: float) -> None:
    """Publish the board as an LSL stream for `seconds`.

    `names` holds a name for each of the board's channels, blank for unused ones. If it is empty,
    the board's default names are used.
    """
    labels = _labels(board, names)
    used = [index for index, label in enumerate(labels) if label]
    channels = [labels[index] for index in used]
    with closing(board):
        board.open()
        with EegOutlet(stream_name, channels, board.rate) as outlet:
            log.info('streaming "%s" at %g Hz: %s.', stream_name, board.rate, ", ".join(channels))
            last_arrival, any_samples = time.monotonic(), False
            end = last_arrival + seconds
            while (now := time.monotonic()) < end:
                samples, stamps = board.read()
                if len(stamps):
                    outlet.push(samples.take(used, axis=1), stamps)
                    last_arrival, any_samples = now, True
                elif now - last_arrival > SILENCE_S + board.longest_pause_s:
                    if board.name == PLAYBACK:
                        return _end_playback(board, any_samples)
                    _reopen(board, end)
                    last_arrival = time.monotonic()
                time.sleep(_POLL_S)
    return None


def _end_playback(board: Board, any_samples: bool) -> None:
    if not any_samples:
        raise InputError(
            f"the file holds no samples of a {board.kind} board. Check --master-board."
        )
    log.info("the file has ended.")


def _reopen(board: Board, end: float) -> None:
    log.warning("%s sends no samples. Connecting again; check that it is on and near.", board.name)
    board.close()
    while time.monotonic() < end:
        try:
            board.open()
        except InputError:
            time.sleep(_RETRY_S)
        else:
            log.info("connected to %s again.", board.name)
            return


def _labels(board: Board, names: Sequence[str]) -> Sequence[str]:
    count = board.channel_count
    if not names:
        if len(board.channel_names) != count:
            log.warning(
                "%s does not name its channels. Name them with --channel-names.", board.kind
            )
            return [f"Ch{number}" for number in range(1, count + 1)]
        if board.kind.startswith("cyton"):
            log.warning(
                "these names are OpenBCI's default electrode positions. If yours sit elsewhere, "
                "give --channel-names."
            )
        return board.channel_names
    if len(names) != count or not any(names):
        raise InputError(
            f"{board.kind} has {count} EEG channels, but --channel-names gives "
            f"{len(names) if any(names) else 'none'}. Name each in order; blank for unused."
        )
    keys = [channel_key(name) for name in names]
    if repeated := {name for name in names if name and keys.count(channel_key(name)) > 1}:
        raise InputError(f"--channel-names has {listing(sorted(repeated))} twice. Name each once.")
    return names
