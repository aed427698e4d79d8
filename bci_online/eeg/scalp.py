"""Where an electrode sits on the head, worked out from its 10-20, 10-10 or 10-5 name."""

import math
import re

from bci_online.eeg.channels import channel_key

# Rows run from the nasion to the inion, 5 % of that arc apart. Some change name near the ears.
_ROWS = "n nfp fp afp af aff f ffc fc fcc c ccp cp cpp p ppo po poo o oi i".split()  # noqa: SIM905
_TEMPORAL_ROWS = {"fft": "ffc", "ft": "fc", "ftt": "fcc", "t": "c"} | {
    "ttp": "ccp",
    "tp": "cp",
    "tpp": "cpp",
}
_NAME = re.compile(r"(?P<row>[a-z]+?)(?:z|(?P<number>[1-9]|10)(?P<half>h)?)")
_RING = 4  # tenths of the arc from Cz out to the ring through Fpz, T7 and Oz


def scalp_position(name: str) -> tuple[float, float] | None:
    """The electrode's (x, y) on a map of the head, or None if its name gives no position.

    x points to the right ear and y to the nose. Cz is at 0, and the nasion and ears are at radius
    1. This is good enough for a diagram, but not for source analysis.
    """
    match = _NAME.fullmatch(channel_key(name))
    if match is None:
        return None
    row_name = _TEMPORAL_ROWS.get(match["row"], match["row"])
    if row_name not in _ROWS:
        return None
    number = int(match["number"] or 0)
    forward = 5 - _ROWS.index(row_name) / 2
    outward = math.ceil(number / 2) - (0.5 if match["half"] else 0)
    x, y = _project(forward, outward)
    return (-x if number % 2 else x) / 5, y / 5


def mirror_name(name: str) -> str:
    """The site across the midline, as `channel_key` spells it: c4 for C3, and cz for Cz."""
    key = channel_key(name)
    match = _NAME.fullmatch(key)
    if match is None or not match["number"] or scalp_position(name) is None:
        return key
    number = int(match["number"])
    return f"{match['row']}{number + 1 if number % 2 else number - 1}{match['half'] or ''}"


def _project(forward: float, outward: float) -> tuple[float, float]:
    """The (x, y) of a site that is `forward` of Cz on the midline, and `outward` along its row.

    All four are in tenths of the arc from nasion to inion.
    """
    step = math.radians(18)
    if abs(forward) >= _RING:  # these rows follow their ring round the head
        return abs(forward) * math.sin(outward * step), forward * math.cos(outward * step)
    radius = max(outward, _RING)
    end_x, end_y = radius * math.cos(forward * step), radius * math.sin(forward * step)
    along = outward / radius
    return end_x * along, forward + (end_y - forward) * along**2
