"""The streams in sight, and why any of them would not be taken for the headset."""

from dataclasses import dataclass

from bci_online.eeg.columns import Column
from bci_online.errors import InputError
from bci_online.headset.requirements import StreamRequirements
from bci_online.transport.discovery import SEARCH_S, Stream, find_streams
from bci_online.transport.inlet import Inlet, StreamLost


@dataclass(frozen=True)
class VisibleStream:
    """A stream on the network, with its channels and whether it could be the headset."""

    stream: Stream
    columns: tuple[Column, ...]  # as it describes them; none if it does not answer
    error: InputError | None  # None if it fits

    @property
    def misfit(self) -> str | None:
        """Why the stream does not fit, followed by the remedy; None if it fits."""
        return None if self.error is None else str(self.error)


def visible_streams(
    requirements: StreamRequirements, wait_s: float = SEARCH_S
) -> list[VisibleStream]:
    """List the streams. Blocks for `wait_s`, plus two seconds for each that does not answer."""
    return [_examine(stream, requirements) for stream in find_streams(wait_s)]


def _examine(stream: Stream, requirements: StreamRequirements) -> VisibleStream:
    columns: tuple[Column, ...] = ()
    try:
        with Inlet(stream) as inlet:
            columns = inlet.columns
            inlet.check_readable()
        requirements.check_kind(stream)
        if not stream.answers_to(requirements.stream):
            reason = "is not the one asked for" if requirements.stream else "does not look like EEG"
            raise InputError(
                f'stream "{stream.name}", typed "{stream.type}" at {stream.rate:g} Hz, {reason}.',
                "If it is the headset, name it with --stream.",
            )
        requirements.positions(stream, requirements.named(stream, columns))
    except StreamLost as lost:
        return VisibleStream(stream, columns, InputError(f"{lost}."))
    except InputError as misfit:
        return VisibleStream(stream, columns, misfit.with_traceback(None))
    return VisibleStream(stream, columns, None)
