"""Trigger codes that a button or a sensor on a spare pin has changed: a hint, and a mask."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import and_, attrgetter

from bci_online.errors import listing
from bci_online.recordings.cues import PULSE_S, cue_key
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile
from bci_online.recordings.recording import Cue

_CODE = re.compile(r"-?\d{1,10}")
_LOWEST_SPARE_BIT = 16  # below it, codes that differ by one bit are usually just counting
_LONGEST_PULSE_S = 0.15
_SAME_MOMENT_S = 1e-3


def apply_mask(parsed: ParsedFile, mask: int) -> None:
    """Keep only these bits of each numbered cue."""
    if not _coded(parsed.cues):
        raise UnreadableFile(
            "none of its cues is a number, so --trigger-mask does not apply to it."
        )
    before, parsed.cues = parsed.cues, _masked(parsed.cues, mask)
    if not _coded(parsed.cues):
        codes = listing(sorted({code for code, _ in _coded(before)}), 12)
        raise UnreadableFile(
            f"--trigger-mask {mask} leaves none of its codes ({codes}). "
            "Give the sum of the bits to keep, such as 127 for pins 1 to 7."
        )
    parsed.marker_sources = [
        replace(source, cues=tuple(_masked(source.cues, mask))) for source in parsed.marker_sources
    ]
    names = {cue.name for cue in parsed.cues}
    parsed.events = {cue: label for cue, label in parsed.events.items() if cue in names}


def spare_pin_notices(cues: Iterable[Cue]) -> list[str]:
    """A hint, if some codes look like others with one more pin raised."""
    coded = [(code, cue) for code, cue in _coded(cues) if code > 0]
    if not coded:
        return []
    present = {code for code, _ in coded}
    always_high = reduce(and_, present)  # as the inputs are that have nothing plugged in
    onsets_s = [cue.onset_s for _, cue in coded]
    codes, spare = [code & ~always_high for code, _ in coded], []
    for bit in (1 << shift for shift in range(max(present).bit_length())):
        if _returns_to(bit, codes, onsets_s) or _stands_apart(bit, codes):
            spare.append(bit)
            codes = [code & ~bit for code in codes]
    if not spare:
        return []
    is_highest = max(codes) < spare[0]
    mask = spare[0] - 1 if is_highest else (1 << max(8, max(present).bit_length())) - 1 - sum(spare)
    split = [
        f"{code} and {code | bit}"
        for bit in spare
        for code in sorted(present)
        if code & mask and not code & bit and code | bit in present
    ]
    return [
        f"its codes {', and '.join(split[:3])} differ only in trigger pin "
        f"{listing(bit.bit_length() for bit in spare)}, as when a button is wired to it. If they "
        f"are the same cue, give --trigger-mask {mask}."
    ]


def _code(cue: Cue) -> int | None:
    key = cue_key(cue.name)
    return int(key) if _CODE.fullmatch(key) else None


def _coded(cues: Iterable[Cue]) -> list[tuple[int, Cue]]:
    in_order = sorted(cues, key=attrgetter("onset_s"))
    return [(code, cue) for cue in in_order if (code := _code(cue)) is not None]


def _masked(cues: Sequence[Cue], mask: int) -> list[Cue]:
    coded = _coded(cues)
    spellings = {code: cue.name for code, cue in coded}  # BrainVision writes 1 as `S  1`
    masked: list[Cue] = []
    for at, (code, cue) in enumerate(coded):
        kept = code & mask
        if code and not kept:
            continue
        if at and masked and _only_masked_pins_changed(coded[at - 1], (code, cue), mask):
            length_s = cue.onset_s + cue.duration_s - masked[-1].onset_s
            masked[-1] = replace(masked[-1], duration_s=length_s if length_s >= PULSE_S else 0.0)
        else:
            masked.append(replace(cue, name=spellings.get(kept, str(kept))))
    words = (cue for cue in cues if _code(cue) is None)
    return sorted([*masked, *words], key=attrgetter("onset_s"))


def _only_masked_pins_changed(earlier: tuple[int, Cue], later: tuple[int, Cue], mask: int) -> bool:
    """Whether the later code is the earlier cue going on, with the button pressed or let go."""
    (code, cue), (next_code, next_cue) = earlier, later
    end_s = cue.onset_s + (cue.duration_s or PULSE_S)
    is_same = code != next_code and 0 != code & mask == next_code & mask
    return is_same and next_cue.onset_s <= end_s + _SAME_MOMENT_S


def _returns_to(bit: int, codes: Sequence[int], onsets_s: Sequence[float]) -> bool:
    """A pulse that comes while a button is held rises from the button's code, and falls to it."""
    present = set(codes)
    return any(
        codes[at - 1] == codes[at + 1] == bit != codes[at]
        and codes[at] & bit
        and codes[at] ^ bit in present
        and onsets_s[at + 1] - onsets_s[at] < _LONGEST_PULSE_S
        for at in range(1, len(codes) - 1)
    )


def _stands_apart(bit: int, codes: Sequence[int]) -> bool:
    """Whether the bit is well above those of the cues, and is only ever added to them."""
    counts = Counter(codes)
    raised = [code for code in counts if code & bit and code != bit]
    if bit < _LOWEST_SPARE_BIT or not raised or any(code & (bit >> 1) for code in counts):
        return False
    if any(code ^ bit not in counts for code in raised):
        return False
    # Some programs mark the end of each cue with its code plus one bit.
    ends = sum(later == earlier | bit != earlier for earlier, later in pairwise(codes))
    marks_ends = ends == sum(counts[code ^ bit] for code in raised)
    return not marks_ends and (bit in counts or sum(counts[code] for code in raised) > 1)
