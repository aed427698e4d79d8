"""The streams in sight, and why any of them would not be taken for the headset."""

from dataclasses import dataclass

from bci_online.eeg.columns import Column
from bci_online.errors import InputError
from bci_online.headset.requirements import StreamRequirements
from bci_online.transport.discovery import SEARCH_S, Stream, find_streams
from bci_online.transport.inlet import Inlet, StreamLost


@dataclass(frozen=True)
class VisibleStream:
    stream: Stream
    columns: tuple[Column, ...]  # as it describes them; none if it does not answer
    error: InputError | None  # None if it fits

    @property
    def misfit(self) -> str | None:
        """The cause and the remedy."""
        return None if self.error is None else str(self.error)


def visible_streams(wanted: StreamRequirements, wait_s: float = SEARCH_S) -> list[VisibleStream]:
    """Blocks for `wait_s`, and for two seconds more on each stream that does not answer."""
    return [_examine(stream, wanted) for stream in find_streams(wait_s)]


def _examine(stream: Stream, wanted: StreamRequirements) -> VisibleStream:
    columns: tuple[Column, ...] = ()
    try:
        with Inlet(stream) as inlet:
            columns = inlet.columns
            inlet.check_readable()
        wanted.check_kind(stream)
        if not stream.answers_to(wanted.stream):
            why = "is not the one asked for" if wanted.stream else "does not look like EEG"
            raise InputError(
                f'stream "{stream.name}", typed "{stream.type}" at {stream.rate:g} Hz, {why}.',
                "If it is the headset, name it with --stream.",
            )
        wanted.positions(stream, wanted.named(stream, columns))
    except StreamLost as lost:
        return VisibleStream(stream, columns, InputError(f"{lost}."))
    except InputError as misfit:
        return VisibleStream(stream, columns, misfit.with_traceback(None))
    return VisibleStream(stream, columns, None)
