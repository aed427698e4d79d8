"""The electrode sets that the synthetic headset can wear."""

from dataclasses import dataclass

from bci_online.errors import InputError

_EPOC = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4"
# From the motor strip outwards, so that the first few always make a sensible montage.
_MOTOR_FIRST = """
    C3 C4 Cz FC3 FC4 CP3 CP4 Pz Fz C1 C2 C5 C6 FCz CPz FC1 FC2 CP1 CP2 P3 P4 F3 F4 FC5 FC6 CP5 CP6
    T7 T8 O1 O2 Oz Fp1 Fp2 F7 F8 P7 P8 F1 F2 P1 P2 F5 F6 P5 P6 AFz POz AF3 AF4 PO3 PO4 FT7 FT8
    TP7 TP8 AF7 AF8 PO7 PO8 Fpz Iz TP9 TP10
    FCC1h FCC2h FCC3h FCC4h FCC5h FCC6h FTT7h FTT8h CCP1h CCP2h CCP3h CCP4h CCP5h CCP6h TTP7h TTP8h
    FFC1h FFC2h FFC3h FFC4h FFC5h FFC6h FFT7h FFT8h CPP1h CPP2h CPP3h CPP4h CPP5h CPP6h TPP7h TPP8h
    AFF1h AFF2h AFF5h AFF6h PPO1h PPO2h PPO5h PPO6h AFp1 AFp2 POO1 POO2 F9 F10 FT9 FT10 P9 P10
    PO9 PO10 I1 I2 OI1h OI2h FTT9h FTT10h TPP9h TPP10h PPO9h PPO10h POO9h POO10h
"""
_FEWEST_CHANNELS = 3


@dataclass(frozen=True)
class Montage:
    """A set of electrodes, with the sample rate of an amplifier that typically has it."""

    channels: tuple[str, ...]
    rate: float
    level_uv: float = 0.0  # the amplifier's DC level


def find_layout(layout: str | int) -> Montage:
    """The layout for "epoc", "cap64" or a number of channels."""
    names = tuple(_MOTOR_FIRST.split())
    if layout == "epoc":
        return Montage(tuple(_EPOC.split()), 128.0, level_uv=4200.0)
    if layout == "cap64":
        return Montage(names[:64], 500.0)
    if str(layout).isdecimal() and _FEWEST_CHANNELS <= int(layout) <= len(names):
        return Montage(names[: int(layout)], 250.0)
    raise InputError(
        f'unknown layout "{layout}". '
        f"Use epoc, cap64, or a number of channels from {_FEWEST_CHANNELS} to {len(names)}."
    )
