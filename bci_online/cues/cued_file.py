"""A session's file: EEG and cues on one clock, usable wherever it is cut off."""

import json
import math
from collections import Counter, deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, BinaryIO, Self
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.cues.protocol import PAUSES, marker_description
from bci_online.eeg.channels import find_channels
from bci_online.eeg.columns import Column
from bci_online.eeg.markers import SOURCE_PREFIX, is_trigger, marker_fields
from bci_online.imagery import IDLE
from bci_online.recordings.xdf_writer import XdfWriter, element

if TYPE_CHECKING:  # a simulated session is saved without liblsl
    from bci_online.headset.link import Block, Link

_CHUNK_S = 0.25  # files with a chunk for each sample are larger, and slow to read
_FORMATS = {"float64": "double64"}  # where LSL's name for a type is not NumPy's
_CLEAR_GAP_S = 1.0  # no reader takes this for uneven stamps
_MOST_BACK_S = 2.0  # the longest chunk that a sender may stamp backwards from its arrival
_MOST_AHEAD_S = 60.0  # a link takes any shorter jump for lost samples
_DISCARDS_FORMAT = 2  # so that a reader that knows nothing of discarded trials refuses the file
_MESSAGES_FORMAT = 3
# Or pyxdf would smooth the stamps over every short gap, and so move the cues.
_EXACT_STAMPS = element("synchronization", can_drop_samples="true")


class CuedFile:
    """A trial lasts from its marker to the next.

    A marker is written only once the EEG has reached it, so whatever the file shows as a
    finished trial has its samples there too. The file's clock is the sender's plus `shift_s`,
    which changes only where the sender's would go back or hide a gap.
    """

    def __init__(
        self,
        file: BinaryIO,
        *,
        name: str,
        rate: float,
        channels: Sequence[dict[str, str]],
        dtype: np.dtype[Any],
        classes: Sequence[str],
        mode: str | None = None,
    ) -> None:
        """Each of `channels` holds what is known of its label, type and unit.

        `mode` is that of a block of therapy.
        """
        self.first_stamp, self.latest_stamp, self.shift_s = math.inf, -math.inf, 0.0
        self.trials: list[tuple[float, str]] = []  # the start and marker of each finished one
        self._file, self._xdf, self._dtype = file, XdfWriter(file), dtype
        self._labels = [channel["label"] for channel in channels]
        value_format = _FORMATS.get(dtype.name, dtype.name)
        self._eeg = self._xdf.add_stream(
            _info(
                name, "EEG", len(channels), rate, value_format, _channels(channels), _EXACT_STAMPS
            )
        )
        # Without classes it is no cued session, and every marker is a note.
        self._cues = self._add_markers("cues", _protocol(classes, mode)) if classes else 0
        self._notes: int | None = None
        self._discards: int | None = None
        self._messages: int | None = None
        self._unwritten: list[tuple[NDArray[Any], FloatArray]] = []
        self._waiting: deque[tuple[float, str]] = deque()
        self._open = (-math.inf, "break")  # the last marker written
        self._latest_marker_stamp = -math.inf
        self._columns: _Columns | None = None
        self._pulled = 0.0

    @classmethod
    def for_link(
        cls, file: BinaryIO, link: "Link", classes: Sequence[str] = (), mode: str | None = None
    ) -> Self:
        """Holds every named column, in microvolts where its unit is declared or given.

        A guess at the unit is left to the reader, which has the whole recording to go by.
        """
        named = [column for column in link.columns if column.label]
        is_exact = link.stream.value_type in ("float32", "int16", "int8")
        is_single = is_exact and all(_factor(column) in (None, 1) for column in named)
        return cls(
            file,
            name=link.stream.name,
            rate=link.stream.rate,
            channels=[
                {"label": c.label, "type": c.type, "unit": "microvolts" if _factor(c) else c.unit}
                for c in named
            ],
            dtype=np.dtype(np.float32 if is_single else np.float64),
            classes=classes,
            mode=mode,
        )

    @property
    def finished(self) -> Counter[str]:
        """Trials by marker."""
        return Counter(marker for _, marker in self.trials)

    @property
    def latest_mark(self) -> tuple[float, str]:
        """Its stamp and marker, whether or not the EEG has reached it."""
        return self._waiting[-1] if self._waiting else self._open

    @property
    def caught_up(self) -> bool:
        return not self._waiting

    def add_block(self, block: "Block", link: "Link") -> None:
        """Columns are matched by name when the link is a new one."""
        if not len(block.stamps):
            return
        step_s = block.stamps.item(0) + self.shift_s - self.latest_stamp
        away_s = max(_CLEAR_GAP_S, block.pulled - self._pulled)
        is_new = self._columns is not None and self._columns.link is not link
        has_jumped = block.gap is not None and block.gap.jump_s and not block.gap.lost
        if is_new:
            has_jumped = has_jumped or not _CLEAR_GAP_S <= step_s <= away_s + _CLEAR_GAP_S
        elif self._columns is not None and link.only_fresh:
            # A jump among skipped samples is told of in an empty block, which no file is given.
            has_jumped = has_jumped or not -_MOST_BACK_S <= step_s <= away_s + _MOST_AHEAD_S
        if has_jumped:
            self.shift_s += away_s - step_s
        if self._columns is None or is_new:
            self._columns = _Columns(link, self._labels)
        self._pulled = block.pulled
        self.add_samples(self._columns.arrange(block.as_sent), block.stamps + self.shift_s)

    def add_samples(self, samples: NDArray[Any], stamps: FloatArray) -> None:
        self._unwritten.append((samples, stamps))
        self.first_stamp = min(self.first_stamp, float(stamps[0]))
        self.latest_stamp = float(stamps[-1])
        if abs(self.latest_stamp - self._unwritten[0][1][0]) >= _CHUNK_S:
            self._write_samples()
        self._write_reached_markers()

    def mark(self, marker: str, stamp: float) -> None:
        self._latest_marker_stamp = max(stamp, self._latest_marker_stamp)
        self._waiting.append((self._latest_marker_stamp, marker))
        self._write_reached_markers()

    def note(self, values: str | Sequence[str], stamp: float, labels: Sequence[str] = ()) -> None:
        """Keep another program's marker, in a second stream and under a name that no class has.

        Several columns become one JSON object, since other readers take only one.
        """
        sent = [values] if isinstance(values, str) else values
        texts = [SOURCE_PREFIX + text for text in sent]
        if len(texts) > 1:
            texts = [json.dumps(marker_fields(labels, texts), ensure_ascii=False)]
        self._notes = self._notes or self._add_markers("source markers", _channels([]))
        self._xdf.add_marker(self._notes, stamp, texts[0])
        self._file.flush()

    def log(self, message: str, stamp: float, marker: str | None = None) -> None:
        """Keep a whole message, in a stream that holds no cues, and any short marker for it."""
        if self._messages is None:
            description = element("bci_online", format=_MESSAGES_FORMAT, holds="messages")
            self._messages = self._add_markers("messages", description, kind="Log")
        self._xdf.add_marker(self._messages, stamp, message)
        if marker:
            self.note(marker, stamp)

    def break_off(self, *, keeping: str | None = None) -> float:
        """End the trial in progress at the last sample, and forget markers that lie beyond it.

        The trial is discarded unless its marker is `keeping`. Gives the seconds that were kept.
        """
        self._waiting.clear()
        start, marker = self._open
        self._latest_marker_stamp = start
        if marker in PAUSES:
            return 0.0
        if marker != keeping:
            self._discard(start, marker)
            self._open = (start, "break")
        end = max(start, self.latest_stamp)
        self._latest_marker_stamp = end
        self._write_marker(end, "break")
        return end - start if marker == keeping else 0.0

    def discard_since(self, stamp: float) -> None:
        """Take back the finished trials that began at `stamp` or later. Plain rest stays."""
        for trial in [trial for trial in self.trials if trial[0] >= stamp and trial[1] != IDLE]:
            self.trials.remove(trial)
            self._discard(*trial)

    def finish(self) -> None:
        self._write_samples()
        self._xdf.finish()
        self._file.flush()

    def _add_markers(self, name: str, description: Element, kind: str = "Markers") -> int:
        return self._xdf.add_stream(_info(name, kind, 1, 0, "string", description))

    def _discard(self, stamp: float, marker: str) -> None:
        """A file is only ever added to, so a third stream repeats the markers that do not count."""
        if self._discards is None:
            description = element("bci_online", format=_DISCARDS_FORMAT, discards="cues")
            self._discards = self._add_markers("discarded", description)
        self._xdf.add_marker(self._discards, stamp, marker)
        self._file.flush()

    def _write_samples(self) -> None:
        unwritten, self._unwritten = self._unwritten, []
        if unwritten:
            samples, stamps = (np.concatenate(parts) for parts in zip(*unwritten, strict=True))
            self._xdf.add_samples(self._eeg, stamps, samples.astype(self._dtype, copy=False))
            self._file.flush()  # from here on, the system keeps it even if the process is killed

    def _write_reached_markers(self) -> None:
        while self._waiting and self._waiting[0][0] <= self.latest_stamp:
            self._write_marker(*self._waiting.popleft())

    def _write_marker(self, stamp: float, marker: str) -> None:
        self._write_samples()
        self._xdf.add_marker(self._cues, stamp, marker)
        self._file.flush()
        if self._open[1] not in PAUSES:
            self.trials.append(self._open)
        self._open = (stamp, marker)


class _Columns:
    """From a link's columns to the file's. One that the link lacks is saved as zeros."""

    def __init__(self, link: "Link", labels: Sequence[str]) -> None:
        self.link = link
        offered = [column.label for column in link.columns]
        named = [at for at, label in enumerate(offered) if label]
        is_unchanged = [offered[at] for at in named] == labels
        found = named if is_unchanged else find_channels(labels, offered)
        self._positions = [at or 0 for at in found]
        self._absent = [place for place, at in enumerate(found) if at is None]
        self._factors = np.array([_factor(link.columns[at]) or 1.0 for at in self._positions])

    def arrange(self, as_sent: NDArray[Any]) -> FloatArray:
        with np.errstate(over="ignore"):
            samples: FloatArray = as_sent[:, self._positions] * self._factors
        samples[:, self._absent] = 0
        return samples


def _factor(column: Column) -> float | None:
    """A trigger's codes stay as they are, whatever unit the stream gives them."""
    return None if is_trigger(column.label) else column.microvolts


def _channels(channels: Sequence[dict[str, str]]) -> Element:
    return element("channels", *(element("channel", **known) for known in channels))


def _protocol(classes: Sequence[str], mode: str | None) -> Element:
    protocol = element("bci_online", mode=mode) if mode else element("bci_online")
    for tag, text in marker_description(classes):
        protocol.extend(element("", **{tag: text}))
    return protocol


def _info(name: str, kind: str, count: int, rate: float, values: str, *desc: Element) -> Element:
    return element(
        "info",
        element("desc", *desc),
        name=name,
        type=kind,
        channel_count=count,
        nominal_srate=rate,
        channel_format=values,
    )
