"""Detecting and masking trigger bits that a button or a sensor on a spare pin has raised."""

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
_LOWEST_SPARE_BIT = 16  # in lower bits, codes that differ by one bit are usually just counting
_LONGEST_PULSE_S = 0.15
_SAME_MOMENT_S = 1e-3


def apply_mask(parsed: ParsedFile, mask: int) -> None:
    """Keep only the bits of `mask` in the code of each numbered cue."""
    if not _numbered_cues(parsed.cues):
        raise UnreadableFile(
            "none of its cues is a number, so --trigger-mask does not apply to it."
        )
    unmasked = parsed.cues
    parsed.cues = _masked(unmasked, mask)
    if not _numbered_cues(parsed.cues):
        codes = listing(sorted({code for code, _ in _numbered_cues(unmasked)}), 12)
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
    """Suggest --trigger-mask, if some codes look like others with one more pin raised."""
    coded = [(code, cue) for code, cue in _numbered_cues(cues) if code > 0]
    if not coded:
        return []
    present = {code for code, _ in coded}
    always_high = reduce(and_, present)  # inputs with nothing plugged in read high
    onsets_s = [cue.onset_s for _, cue in coded]
    codes = [code & ~always_high for code, _ in coded]
    spare_bits = []
    for bit in (1 << shift for shift in range(max(present).bit_length())):
        if _is_held_under_pulses(bit, codes, onsets_s) or _is_isolated_high_bit(bit, codes):
            spare_bits.append(bit)
            codes = [code & ~bit for code in codes]
    if not spare_bits:
        return []
    if max(codes) < spare_bits[0]:  # the cues use only the bits below the spare ones
        mask = spare_bits[0] - 1
    else:
        all_bits = (1 << max(8, max(present).bit_length())) - 1
        mask = all_bits - sum(spare_bits)
    examples = [
        f"{code} and {code | bit}"
        for bit in spare_bits
        for code in sorted(present)
        if code & mask and not code & bit and code | bit in present
    ]
    return [
        f"its codes {', and '.join(examples[:3])} differ only in trigger pin "
        f"{listing(bit.bit_length() for bit in spare_bits)}, as when a button is wired to it. "
        f"If they are the same cue, give --trigger-mask {mask}."
    ]


def _code(cue: Cue) -> int | None:
    key = cue_key(cue.name)
    return int(key) if _CODE.fullmatch(key) else None


def _numbered_cues(cues: Iterable[Cue]) -> list[tuple[int, Cue]]:
    """Pairs of code and cue for the cues whose names are numbers, in order of onset."""
    in_order = sorted(cues, key=attrgetter("onset_s"))
    return [(code, cue) for cue in in_order if (code := _code(cue)) is not None]


def _masked(cues: Sequence[Cue], mask: int) -> list[Cue]:
    """The cues under their masked codes. A cue that a masked pin had split in two is joined."""
    coded = _numbered_cues(cues)
    spellings = {code: cue.name for code, cue in coded}  # BrainVision writes 1 as `S  1`
    masked: list[Cue] = []
    for i, (code, cue) in enumerate(coded):
        masked_code = code & mask
        if code and not masked_code:
            continue
        if i and masked and _only_masked_pins_changed(coded[i - 1], (code, cue), mask):
            length_s = cue.onset_s + cue.duration_s - masked[-1].onset_s
            masked[-1] = replace(masked[-1], duration_s=length_s if length_s >= PULSE_S else 0.0)
        else:
            masked.append(replace(cue, name=spellings.get(masked_code, str(masked_code))))
    named_cues = (cue for cue in cues if _code(cue) is None)
    return sorted([*masked, *named_cues], key=attrgetter("onset_s"))


def _only_masked_pins_changed(earlier: tuple[int, Cue], later: tuple[int, Cue], mask: int) -> bool:
    """Whether the later code is the earlier cue going on, with the button pressed or let go."""
    (code, cue), (next_code, next_cue) = earlier, later
    end_s = cue.onset_s + (cue.duration_s or PULSE_S)
    kept, next_kept = code & mask, next_code & mask
    is_same = code != next_code and kept == next_kept and kept != 0
    return is_same and next_cue.onset_s <= end_s + _SAME_MOMENT_S


def _is_held_under_pulses(bit: int, codes: Sequence[int], onsets_s: Sequence[float]) -> bool:
    """Whether some brief code rises from `bit` alone and falls back to it.

    That is how a cue's pulse looks while a button on that bit is held down.
    """
    present = set(codes)
    return any(
        codes[i - 1] == codes[i + 1] == bit != codes[i]
        and codes[i] & bit
        and codes[i] ^ bit in present
        and onsets_s[i + 1] - onsets_s[i] < _LONGEST_PULSE_S
        for i in range(1, len(codes) - 1)
    )


def _is_isolated_high_bit(bit: int, codes: Sequence[int]) -> bool:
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
