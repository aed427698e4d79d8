"""What the recorder tells the console to show. Internal: both ends are this package."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from bci_online.messages import ChannelQuality

Phase = Literal["ready", "fixation", "cue", "imagery", "rest", "break", "end"]


class Prompt(BaseModel):
    """The cue to show. It is sent on each change and repeated, so silence means no recorder."""

    model_config = ConfigDict(frozen=True)

    topic: Literal["prompt"] = "prompt"
    phase: Phase
    label: str | None = None  # the class, during cue and imagery
    text: str
    detail: str = ""
    classes: tuple[str, ...] = ()
    trial: int = 0
    trials: int = 0  # 0 when there is no planned end
    channels: dict[str, ChannelQuality] = {}


def prompt_endpoint(port: int) -> str:
    return f"tcp://127.0.0.1:{port}"
