"""`run`: the live loop with a decoder, until it is told to end."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

from bci_online.decoding.decoder import Decoder
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.loop import LiveLoop, Tap
from bci_online.live.service import Service


def run(
    service: Service,
    wanted: StreamRequirements,
    goes_on: Callable[[], bool],
    taps: Sequence[Tap] = (),
) -> None:
    """However it ends, KeyboardInterrupt included, clients then hear `stopped`."""
    calibration = service.loaded.calibration

    def check_rate(rate: float) -> None:
        Decoder(calibration, rate=rate)

    wanted = replace(wanted, channels=calibration.channels, check_rate=check_rate)
    with Headset(wanted, only_fresh=True) as headset, closing(service):
        LiveLoop(headset, service, taps=[*taps]).run(goes_on)
