import pytest

from bci_online.eeg.selection import select_eeg

SITES = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")


def series(stem, count, first=1):
    return tuple(f"{stem}{number}" for number in range(first, first + count))


def chosen(names, ruled_out=(), keep=()):
    return tuple(names[at] for at in select_eeg(names, ruled_out, keep).eeg)


@pytest.mark.parametrize(
    ("cap", "others"),
    [
        (SITES, ("FDS_L", "FDS_R")),
        (SITES, ("handPosX", "thumb_near", "Wrist", "Force", "Px1", "IO", "BIP1", "FDS 1")),
        (("C3", "Cz", "C4"), ("ECR", "FDS", "TA left", "TA right")),
        (("C3", "C4"), ("APB",)),
        (("EEG C3-Ref", "EEG Fpz-Cz", "C4A1", "ch4_FCC3h"), ("EEG FDS-Ref",)),
        (series("Ch", 8), ("Biceps",)),
        (series("A", 32), ("FDS_izq",)),
        (series("S", 4), ("force",)),
    ],
)
def test_other_signals_among_electrodes_are_left_out_named_and_can_be_taken_back(cap, others):
    names = (*cap, *others)
    assert chosen(names) == cap
    (notice,) = select_eeg(names).notices(names)
    assert all(name in notice for name in others) and "--channels" in notice
    assert chosen(names, keep=others[:1]) == (*cap, others[0])


@pytest.mark.parametrize(
    "cap",
    [
        tuple(name for letter in "ABCD" for name in series(letter, 32)),
        (*series("E", 128), "Cz", "VREF"),
        series("EXG Channel ", 8, first=0),
        (*SITES, "A1", "M2", "CB1", "FT11", "T1", "Iz", "left mastoid", "REF"),
        (*SITES, *series("EEG-", 17, first=0)),
        (*SITES, "Ch9", "EEG 010", "E11", "12", "P", "Fp"),
        (*SITES, *series("L", 8), "R4a"),
        ("C3", "Cz", "C4", *series("Sensor ", 13)),
        ("1Z", "2Z", "1L", "2L", "1R", "1LA", "2RB", "Z3", "LL1", "RA2"),
        ("MiPf", "LLPf", "RLPf", "LMCe", "RMCe", "MiCe", "A2"),
        ("left", "middle", "right"),
    ],
)
def test_no_cap_loses_an_electrode_for_the_way_it_is_named(cap):
    assert chosen(cap) == cap


def test_a_numbered_channel_among_sites_is_pointed_out_but_a_numbered_cap_is_not():
    names, biosemi = (*SITES, "E9"), (*series("A", 32), *series("B", 32), *series("C", 32))
    assert select_eeg(names).notices(names)[0].startswith("E9: taken for EEG")
    assert not select_eeg(biosemi).notices(biosemi)


def test_a_channel_that_is_asked_for_overrules_its_type_and_its_name():
    names = ("C3", "Cz", "C4", "EMG1")
    assert chosen(names, ruled_out=[1]) == ("C3", "C4")
    assert chosen(names, ruled_out=[1], keep=("cz", "emg1")) == names
