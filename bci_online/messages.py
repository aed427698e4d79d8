"""The messages that the decoder publishes, and their form on the wire."""

from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

State = Literal["searching", "warming_up", "decoding", "poor_signal", "stalled", "stopped"]
ChannelQuality = Literal["ok", "not_finite", "flat", "artifact"]
PlayerAdvice = Literal["practise", "paced", "self_paced", "other_imagery"]
StopCause = Literal["start", "program", "lease", "device", "operator", "page", "session"]

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"
CONTROL_ENDPOINT = "tcp://127.0.0.1:5558"  # where clients look; `run` opens none unless asked
_BYPASSED = "The electrodes that the decoder is doing without."


class _Message(BaseModel):
    # Unknown fields are ignored, so that a client keeps working when the service gains some.
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)

    v: Literal[1] = Field(default=1, description="Protocol version.")
    topic: str
    seq: int = Field(description="Counts from 0 per topic, for as long as the service runs.")
    time: float = Field(description="Unix time at sending.")


class _Windowed(_Message):
    sample: int = Field(description="Samples received on this connection up to the window's end.")
    stream_time: float = Field(description="LSL time of the window's last sample.")


class Prediction(_Windowed):
    """What one window looks like. For display and research; act on commands."""

    topic: Literal["prediction"] = "prediction"
    label: str | None = Field(description="The most probable class; null if withheld.")
    probabilities: dict[str, float] | None = Field(description="By class; null if withheld.")
    quality: str = Field(description='"ok", or why it is withheld, such as "flat: C3, C4".')
    bad_channels: tuple[str, ...] = Field(default=(), description="The channels at fault.")
    evidence: dict[str, float] | None = Field(
        default=None, description="By command class; a command fires at the threshold."
    )
    doubt: str | None = Field(
        default=None,
        description='Why a usable window moves nothing: "loud", "quiet" or "re-centring".',
    )
    effort: str | None = Field(
        default=None,
        description="The class being imagined now. Null while withheld, in doubt or not armed.",
    )
    move: str | None = Field(
        default=None,
        description="An attempt's class while its device should move; null where effort must be.",
    )
    bypassed: tuple[str, ...] = Field(default=(), description=_BYPASSED)


class Command(_Windowed):
    """The evidence for a class has reached the threshold. It can be wrong, or come at rest."""

    topic: Literal["command"] = "command"
    label: str = Field(description="The class; never the rest class.")
    confidence: float = Field(description="The evidence that crossed the threshold.")


class Decision(_Windowed):
    """The outcome of one paced trial, sent at its end whether the service is armed or not."""

    topic: Literal["decision"] = "decision"
    id: str = Field(description="As the request gave it, or empty.")
    label: str | None = Field(description="The most probable class, rest included; or null.")
    probabilities: dict[str, float] | None = Field(
        description="Among the trial's classes; null without a label."
    )
    quality: str = Field(description='"ok", or why there is no label, such as "unsure".')
    moved: tuple[tuple[float, float], ...] | None = Field(
        default=None,
        description="An attempt's movement as [from, to], in seconds from its start; else null.",
    )


class Latency(BaseModel):
    """Milliseconds from a window's last sample to its prediction being sent."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    p50: float
    p95: float
    p99: float


class Status(_Message):
    """The service's state, on every change and at least once a second."""

    topic: Literal["status"] = "status"
    state: State
    detail: str = Field(description="The state in words, with the cause of any trouble.")
    session: str = Field(default="", description="Differs each time the service starts.")
    stream: str | None = Field(default=None, description="Name of the connected LSL stream.")
    classes: tuple[str, ...] = Field(default=(), description="Every class, rest included.")
    rest: str | None = Field(default=None, description="The class that is never a command.")
    threshold: float | None = Field(
        default=None, description="Evidence needed for a command; null unless self_paced."
    )
    above_chance: bool | None = Field(
        default=None, description="Whether the calibration did better than chance on this person."
    )
    self_paced: bool = Field(
        default=True, description="False for a generic calibration, which sends no commands."
    )
    armed: bool = Field(default=True, description="While false, no commands are sent.")
    halted: bool = Field(default=False, description="While true, nothing can arm it.")
    locks: int = Field(default=0, description="How many locks are on the halt.")
    # Not a StopCause, so that a client keeps working when the service gains another.
    stopped_by: str | None = Field(
        default=None,
        description=f"Why it is not armed, or null. Now one of: {', '.join(get_args(StopCause))}.",
    )
    calibration: str | None = Field(default=None, description="The calibration file's name.")
    calibration_hash: str | None = Field(default=None, description="That file's SHA-256, in hex.")
    latency_ms: Latency | None = None
    declared_rate: float | None = Field(default=None, description="Hz, as the stream claims.")
    delivered_rate: float | None = Field(default=None, description="Hz, as counted.")
    dropped_samples: int = Field(default=0, description="Lost or skipped since the start.")
    channels: dict[str, ChannelQuality] = Field(default={}, description="Quality by electrode.")
    warning: str | None = Field(
        default=None, description="What is wrong with the signal, a device or the recording."
    )
    bypassed: tuple[str, ...] = Field(default=(), description=_BYPASSED)


class Player(_Message):
    """Who is playing under `serve`. It is sent on every change, and to each new subscriber."""

    topic: Literal["player"] = "player"
    session: str = Field(default="", description="As in the status. A restart ends the choice.")
    name: str
    classes: tuple[str, ...] = Field(description="The movements; rest is not among them.")
    trials: dict[str, int] = Field(description="How many have been kept for each cue.")
    learning: bool = Field(description="True from a `learn` request until its verdict is in.")
    above_chance: bool = Field(description="Whether their decoder has done better than chance.")
    verdict: str = Field(description="How well it has done, in words.")
    advice: PlayerAdvice = Field(description="What the game should offer next.")
    warning: str | None = Field(
        default=None, description="What went wrong in recording or learning, if anything."
    )


Message = Prediction | Command | Decision | Status | Player
TOPICS: dict[str, type[Message]] = {
    "prediction": Prediction,
    "command": Command,
    "decision": Decision,
    "status": Status,
    "player": Player,
}
# For a client that names none. It never grows, since such a client may expect no others.
DEFAULT_TOPICS = ("prediction", "command", "status")


def to_frame(message: Message) -> bytes:
    """The topic, a space, then JSON."""
    return f"{message.topic} {message.model_dump_json()}".encode()


def from_frame(frame: bytes) -> Message:
    """The message in a frame. Raises ValueError for anything else."""
    topic, _, body = frame.partition(b" ")
    model = TOPICS.get(topic.decode(errors="replace"))
    if model is None:
        raise ValueError(f"unknown topic {topic[:40]!r}")
    return model.model_validate_json(body)
