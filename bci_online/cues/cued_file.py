"""Writing EEG and cues on one clock to an XDF file, which is usable wherever it is cut off."""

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
_CLEAR_GAP_S = 1.0  # no reader mistakes a gap this long for jitter
_MAX_BACK_S = 2.0  # the longest chunk that a sender may stamp backwards from its arrival
_MAX_AHEAD_S = 60.0  # a link takes any shorter jump for lost samples
# A stream of discarded trials raises the format, so that older readers refuse the file.
_DISCARDS_FORMAT = 2
_MESSAGES_FORMAT = 3
# Without this element, pyxdf would smooth the stamps over short gaps, and so move the cues.
_EXACT_STAMPS = element("synchronization", can_drop_samples="true")


class CuedFile:
    """An append-only XDF recording, in which a trial lasts from its marker to the next marker.

    A marker is written only once the EEG has reached its time, so every trial that the file shows
    as finished has its samples there too. The file's clock is the sender's plus `shift_s`. That
    shift changes only where the sender's clock would run backwards or hide a gap.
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
        self.first_stamp = math.inf
        self.latest_stamp = -math.inf
        self.shift_s = 0.0
        self.trials: list[tuple[float, str]] = []  # the start and marker of each finished one
        self._file = file
        self._xdf = XdfWriter(file)
        self._dtype = dtype
        self._labels = [channel["label"] for channel in channels]
        value_format = _FORMATS.get(dtype.name, dtype.name)
        self._eeg_id = self._xdf.add_stream(
            _stream_header(
                name,
                "EEG",
                len(channels),
                rate,
                value_format,
                _channels_element(channels),
                _EXACT_STAMPS,
            )
        )
        # XDF stream ids. A file without classes has no stream of cues, and every marker in it is a
        # note. The other three streams are added when first needed.
        self._cues_id = (
            self._add_marker_stream("cues", _protocol_element(classes, mode)) if classes else 0
        )
        self._notes_id: int | None = None
        self._discards_id: int | None = None
        self._messages_id: int | None = None
        self._unwritten: list[tuple[NDArray[Any], FloatArray]] = []
        self._pending_markers: deque[tuple[float, str]] = deque()
        self._current = (-math.inf, "break")  # the last marker written
        self._latest_marker_stamp = -math.inf
        self._columns: _ColumnMap | None = None
        self._last_pulled = 0.0

    @classmethod
    def for_link(
        cls, file: BinaryIO, link: "Link", classes: Sequence[str] = (), mode: str | None = None
    ) -> Self:
        """Start a file with the link's named columns, in microvolts where the unit is known.

        An unknown unit is left for the reader to guess, since it has the whole recording to go by.
        """
        named = [column for column in link.columns if column.label]
        fits_float32 = link.stream.value_type in ("float32", "int16", "int8")
        keeps_float32 = fits_float32 and all(
            _microvolts_per_unit(column) in (None, 1) for column in named
        )
        return cls(
            file,
            name=link.stream.name,
            rate=link.stream.rate,
            channels=[
                {
                    "label": column.label,
                    "type": column.type,
                    "unit": "microvolts" if _microvolts_per_unit(column) else column.unit,
                }
                for column in named
            ],
            dtype=np.dtype(np.float32 if keeps_float32 else np.float64),
            classes=classes,
            mode=mode,
        )

    @property
    def finished(self) -> Counter[str]:
        """The number of finished trials for each marker."""
        return Counter(marker for _, marker in self.trials)

    @property
    def latest_mark(self) -> tuple[float, str]:
        """The stamp and text of the latest marker, whether or not the EEG has reached it."""
        return self._pending_markers[-1] if self._pending_markers else self._current

    @property
    def caught_up(self) -> bool:
        """Whether the EEG has reached every marker, so that all are written."""
        return not self._pending_markers

    def add_block(self, block: "Block", link: "Link") -> None:
        """Append a block, shifting its stamps if the sender's clock has jumped.

        After a reconnection, the new link's columns are matched to the file's by name.
        """
        if not len(block.stamps):
            return
        step_s = block.stamps.item(0) + self.shift_s - self.latest_stamp
        elapsed_s = max(_CLEAR_GAP_S, block.pulled - self._last_pulled)
        is_new_link = self._columns is not None and self._columns.link is not link
        has_jumped = block.gap is not None and block.gap.jump_s and not block.gap.lost
        if is_new_link:
            has_jumped = has_jumped or not _CLEAR_GAP_S <= step_s <= elapsed_s + _CLEAR_GAP_S
        elif self._columns is not None and link.only_fresh:
            # A jump among skipped samples is reported in an empty block, which is never saved. So
            # it must be detected here, from the step in the stamps.
            has_jumped = has_jumped or not -_MAX_BACK_S <= step_s <= elapsed_s + _MAX_AHEAD_S
        if has_jumped:
            self.shift_s += elapsed_s - step_s
        if self._columns is None or is_new_link:
            self._columns = _ColumnMap(link, self._labels)
        self._last_pulled = block.pulled
        self.add_samples(self._columns.arrange(block.as_sent), block.stamps + self.shift_s)

    def add_samples(self, samples: NDArray[Any], stamps: FloatArray) -> None:
        """Append (samples, channels), with stamps on the file's clock."""
        self._unwritten.append((samples, stamps))
        self.first_stamp = min(self.first_stamp, float(stamps[0]))
        self.latest_stamp = float(stamps[-1])
        if abs(self.latest_stamp - self._unwritten[0][1][0]) >= _CHUNK_S:
            self._write_samples()
        self._write_reached_markers()

    def mark(self, marker: str, stamp: float) -> None:
        """Add a cue marker, written when the EEG reaches it. Markers never go back in time."""
        self._latest_marker_stamp = max(stamp, self._latest_marker_stamp)
        self._pending_markers.append((self._latest_marker_stamp, marker))
        self._write_reached_markers()

    def note(self, values: str | Sequence[str], stamp: float, labels: Sequence[str] = ()) -> None:
        """Keep another program's marker, in a second stream and under a name that no class has.

        Several columns become one JSON object, since other readers take only one.
        """
        sent = [values] if isinstance(values, str) else values
        texts = [SOURCE_PREFIX + text for text in sent]
        if len(texts) > 1:
            texts = [json.dumps(marker_fields(labels, texts), ensure_ascii=False)]
        self._notes_id = self._notes_id or self._add_marker_stream(
            "source markers", _channels_element([])
        )
        self._xdf.add_marker(self._notes_id, stamp, texts[0])
        self._file.flush()

    def log(self, message: str, stamp: float, marker: str | None = None) -> None:
        """Save a whole message in the log stream, and its short `marker`, if any, as a note."""
        if self._messages_id is None:
            description = element("bci_online", format=_MESSAGES_FORMAT, holds="messages")
            self._messages_id = self._add_marker_stream("messages", description, kind="Log")
        self._xdf.add_marker(self._messages_id, stamp, message)
        if marker:
            self.note(marker, stamp)

    def break_off(self, *, keeping: str | None = None) -> float:
        """End the trial in progress at the last sample, and forget markers that lie beyond it.

        The trial is discarded unless its marker is `keeping`. Returns the seconds that were kept.
        """
        self._pending_markers.clear()
        start, marker = self._current
        self._latest_marker_stamp = start
        if marker in PAUSES:
            return 0.0
        if marker != keeping:
            self._discard(start, marker)
            self._current = (start, "break")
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

    def _add_marker_stream(self, name: str, description: Element, kind: str = "Markers") -> int:
        return self._xdf.add_stream(_stream_header(name, kind, 1, 0, "string", description))

    def _discard(self, stamp: float, marker: str) -> None:
        """Cancel a trial. The file is append-only, so its marker is repeated in another stream."""
        if self._discards_id is None:
            description = element("bci_online", format=_DISCARDS_FORMAT, discards="cues")
            self._discards_id = self._add_marker_stream("discarded", description)
        self._xdf.add_marker(self._discards_id, stamp, marker)
        self._file.flush()

    def _write_samples(self) -> None:
        unwritten, self._unwritten = self._unwritten, []
        if unwritten:
            samples, stamps = (np.concatenate(parts) for parts in zip(*unwritten, strict=True))
            self._xdf.add_samples(self._eeg_id, stamps, samples.astype(self._dtype, copy=False))
            self._file.flush()  # from here on, the system keeps it even if the process is killed

    def _write_reached_markers(self) -> None:
        while self._pending_markers and self._pending_markers[0][0] <= self.latest_stamp:
            self._write_marker(*self._pending_markers.popleft())

    def _write_marker(self, stamp: float, marker: str) -> None:
        self._write_samples()
        self._xdf.add_marker(self._cues_id, stamp, marker)
        self._file.flush()
        if self._current[1] not in PAUSES:
            self.trials.append(self._current)
        self._current = (stamp, marker)


class _ColumnMap:
    """Maps a link's columns to the file's. A column that the link lacks is saved as zeros."""

    def __init__(self, link: "Link", labels: Sequence[str]) -> None:
        self.link = link
        offered = [column.label for column in link.columns]
        named = [position for position, label in enumerate(offered) if label]
        is_unchanged = [offered[position] for position in named] == labels
        positions = named if is_unchanged else find_channels(labels, offered)
        self._positions = [position or 0 for position in positions]
        self._absent = [index for index, position in enumerate(positions) if position is None]
        self._factors = np.array(
            [_microvolts_per_unit(link.columns[position]) or 1.0 for position in self._positions]
        )

    def arrange(self, as_sent: NDArray[Any]) -> FloatArray:
        with np.errstate(over="ignore"):
            samples: FloatArray = as_sent[:, self._positions] * self._factors
        samples[:, self._absent] = 0
        return samples


def _microvolts_per_unit(column: Column) -> float | None:
    """None if the unit is unknown, and for a trigger, whose codes must never be scaled."""
    return None if is_trigger(column.label) else column.microvolts


def _channels_element(channels: Sequence[dict[str, str]]) -> Element:
    return element("channels", *(element("channel", **fields) for fields in channels))


def _protocol_element(classes: Sequence[str], mode: str | None) -> Element:
    protocol = element("bci_online", mode=mode) if mode else element("bci_online")
    for tag, text in marker_description(classes):
        protocol.extend(element("", **{tag: text}))
    return protocol


def _stream_header(
    name: str, kind: str, count: int, rate: float, values: str, *desc: Element
) -> Element:
    return element(
        "info",
        element("desc", *desc),
        name=name,
        type=kind,
        channel_count=count,
        nominal_srate=rate,
        channel_format=values,
    )
