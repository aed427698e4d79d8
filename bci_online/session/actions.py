"""What the page may ask of a session."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from bci_online.errors import InputError

StepName = Literal["headset", "signal", "rest", "practice", "use"]


class _Action(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Connect(_Action):
    action: Literal["connect"]
    uid: str
    names: list[str] | None = None  # one for each column; blank for unused ones


class Go(_Action):
    action: Literal["go"]
    step: StepName


class CheckNames(_Action):
    action: Literal["check names"]
    names: list[str]


class Start(_Action):
    action: Literal["start"]


class Steer(_Action):
    action: Literal["pause", "resume", "discard", "stop"]


class LeaveOut(_Action):
    action: Literal["leave out"]
    name: str
    is_left_out: bool = True


class Narrow(_Action):
    """Go on with two of the movements, or with one and rest."""

    action: Literal["narrow"]
    classes: list[str] = Field(min_length=2, max_length=2)


class Dismiss(_Action):
    action: Literal["dismiss"]


class Arm(_Action):
    action: Literal["arm"]


class Disarm(BaseModel):
    """Whatever else it says, refusing it would be the greater harm."""

    action: Literal["disarm"]


class SetThreshold(_Action):
    action: Literal["threshold"]
    value: float = Field(gt=0, le=1)


class SetRestMoves(_Action):
    """The share of rest trials that may move the device."""

    action: Literal["rest moves"]
    value: float


class Ask(_Action):
    """The game shows the person a class, or rest. With `trial`, a paced decision follows."""

    action: Literal["ask"]
    cue: str | None
    trial: bool = False


InTurn = (
    CheckNames
    | Connect
    | Go
    | Start
    | Steer
    | LeaveOut
    | Narrow
    | Dismiss
    | SetThreshold
    | SetRestMoves
    | Ask
)
Action = InTurn | Arm | Disarm
_ANY: TypeAdapter[Action] = TypeAdapter(Annotated[Action, Field(discriminator="action")])


def parse_action(body: bytes) -> Action:
    try:
        return _ANY.validate_json(body)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "the body"
        raise InputError(f"not an action: {where[:80]}: {problem['msg'][:200]}.") from None
