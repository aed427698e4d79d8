"""What the page may ask of a session. An action for the live process is itself the order."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from bci_online.errors import InputError
from bci_online.session.commands import (
    STRICT,
    Arm,
    Connect,
    ControlRecording,
    SetThreshold,
    ShowCue,
)

StepName = Literal["headset", "signal", "rest", "practice", "use"]


class _Action(BaseModel):
    model_config = STRICT | ConfigDict(frozen=True)


class GoToStep(_Action):
    action: Literal["go"]
    step: StepName


class CheckNames(_Action):
    action: Literal["check names"]
    names: list[str]


class Start(_Action):
    action: Literal["start"]


class LeaveOut(_Action):
    action: Literal["leave out"]
    name: str
    is_left_out: bool = True


class ChoosePair(_Action):
    """Go on with two of the movements, or with one and rest."""

    action: Literal["narrow"]
    classes: list[str] = Field(min_length=2, max_length=2)


class RestoreAllClasses(_Action):
    """Go back from a pair to all the movements."""

    action: Literal["widen"]


class DismissNotices(_Action):
    action: Literal["dismiss"]


class Disarm(BaseModel):
    """Whatever else it says, refusing it would be the greater harm."""

    action: Literal["disarm"]


class SetRestMoves(_Action):
    """The share of rest trials that may move the device."""

    action: Literal["rest moves"]
    value: float


ForTheLiveProcess = Arm | Connect | ControlRecording | SetThreshold | ShowCue
ForTheController = (
    CheckNames
    | GoToStep
    | Start
    | LeaveOut
    | ChoosePair
    | RestoreAllClasses
    | DismissNotices
    | SetRestMoves
)
Action = ForTheLiveProcess | ForTheController | Disarm
_ANY: TypeAdapter[Action] = TypeAdapter(Annotated[Action, Field(discriminator="action")])


def parse_action(body: bytes) -> Action:
    try:
        return _ANY.validate_json(body)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "the body"
        raise InputError(f"not an action: {where[:80]}: {problem['msg'][:200]}.") from None
