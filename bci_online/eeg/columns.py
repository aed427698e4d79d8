"""What a stream says about each of its columns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    """One channel as the stream describes it; the text is empty where it does not."""

    label: str = ""
    type: str = ""
    unit: str = ""
    microvolts: float | None = None  # per value, where the unit or a scaling factor says
