"""The one rule for which channels are EEG, in a file, in a live stream and in epochs."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bci_online.eeg.channels import channel_key, find_channels, is_auxiliary, tidy_name
from bci_online.errors import listing

TAKE_BACK = "To decode one, list it with the other channels in --channels."

_ROW = r"n|nfp|fp|afp|aff?|ff?c?|fcc|cc?p?|cpp|pp?o?|poo|oi?|i|ff?t|ftt|tt?p?|tpp|cb|sp"
# A 10-5 site or an ear, anywhere in the name, as in `C3-Cz`, `C3A2` and `ch1_C3`.
_SITE = re.compile(rf"(?<![a-z])(eeg)?(({_ROW})(z(?![a-z\d])|(1[0-2]|[1-9])(?!\d))|[am][12](?!\d))")
_OTHER_ELECTRODE = re.compile(
    r"((eeg|exg)[ _]?)?(ch|chan|channel|el|elec|electrode)?[ _.#-]*\d+|eeg"
    r"|(\d-)?[a-h]\d+"  # BioSemi's and EGI's numbers
    r"|(z|[lr][lra-e]?)\d+[ab]?|\d+[lrz][a-e]?"  # equidistant caps, and grids round the ear
    r"|[fcpot]|fp|af|fc|ft|cp|tp|po"  # a site that has lost its number
    r"|v?ref|vertex.*|[lr](m|pa)|.*mastoid.*|(.*[ _])?ear(lobe)?([ _].*)?"
)
_NUMBERED = re.compile(r"(\D+)\d+")
_FEWEST_SITES = 3  # fewer may be a coincidence in a cap that is named in some other way


@dataclass(frozen=True)
class Selection:
    """Which channels are EEG, as positions in the list of names given to `select_eeg`."""

    eeg: list[int]
    not_electrodes: list[int]  # left out for lacking an electrode's name, where the others have one
    unplaced: list[int]  # taken for EEG without a 10-20 name, in a cap that has such names

    def notices(self, names: Sequence[str]) -> tuple[str, ...]:
        notices = []
        if self.not_electrodes:
            left_out = listing((names[i].strip() for i in self.not_electrodes), 40)
            notices.append(
                f"{left_out}: left out, since the other channels have electrodes' names. "
                f"{TAKE_BACK}"
            )
        if self.unplaced:
            notices.append(
                f"{listing(tidy_name(names[i]) for i in self.unplaced)}: taken for EEG without "
                "a 10-20 name. Leave out any other signal with --exclude."
            )
        return tuple(notices)


def is_electrode_name(name: str) -> bool:
    """Whether it names a site on the head, or is numbered in the way of some cap or amplifier."""
    return _names_a_site(name) or bool(_OTHER_ELECTRODE.fullmatch(channel_key(name)))


def select_eeg(
    names: Sequence[str], ruled_out: Collection[int] = (), keep: Sequence[str] = ()
) -> Selection:
    """Choose the EEG channels by their names.

    `ruled_out` holds the positions that are already excluded by their type, their values or a mark
    of "bad". Names such as EOG exclude more. If the cap's channels are named as electrodes, any
    other name, such as a muscle's, is excluded too. The channels that `keep` names count as EEG in
    spite of all that.
    """
    kept = {i for i in find_channels(keep, names) if i is not None}
    candidates = [
        i for i, name in enumerate(names) if i not in ruled_out and not is_auxiliary(name)
    ]
    sites = [i for i in candidates if _names_a_site(names[i])]
    series = _numbered_series(names, candidates)
    unknown = [i for i in candidates if i not in series and not is_electrode_name(names[i])]
    # Muscles or joints can outnumber the electrodes of a small cap, but hardly twice over.
    is_10_20 = len(sites) >= max(_FEWEST_SITES, len(candidates) / 3)
    is_cap_named = is_10_20 or len(unknown) < len(candidates) / 2
    not_electrodes = [i for i in unknown if is_cap_named and i not in kept]
    eeg = sorted({*candidates, *kept}.difference(not_electrodes))
    unplaced = [i for i in eeg if is_10_20 and i not in sites and i not in kept]
    return Selection(eeg, not_electrodes, unplaced)


def _names_a_site(name: str) -> bool:
    return bool(_SITE.search(channel_key(name)))


def _numbered_series(names: Sequence[str], candidates: Sequence[int]) -> set[int]:
    """The positions of channels such as S1, S2 and S3, if that series is most of the candidates."""
    stems = {
        i: numbered[1]
        for i in candidates
        if (numbered := _NUMBERED.fullmatch(channel_key(names[i])))
    }
    counts = Counter(stems.values())
    return {i for i, stem in stems.items() if counts[stem] > len(candidates) / 2}
