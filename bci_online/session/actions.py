"""The actions that the operator's page posts as JSON.

An action for the live process is one of `commands`, and is passed on as it is.
"""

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
    """An action that the controller carries out itself. Unknown fields are refused."""

    model_config = STRICT | ConfigDict(frozen=True)


class GoToStep(_Action):
    """Go to one of the five steps."""

    action: Literal["go"]
    step: StepName


class CheckNames(_Action):
    """Check the spelling of channel names that the operator has typed."""

    action: Literal["check names"]
    names: list[str]


class Start(_Action):
    """Start the present step's recording: a rest, a block of practice or a block of therapy."""

    action: Literal["start"]


class LeaveOut(_Action):
    """Leave a recording out of the decoder and the measures, or take it back."""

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
    """Hide the notices that are on the page now."""

    action: Literal["dismiss"]


class Disarm(BaseModel):
    """Halt the device. Unknown fields are ignored, since a stop must never be refused."""

    action: Literal["disarm"]


class SetRestMoves(_Action):
    """Set the share of rest trials that may move the device."""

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
_ACTION_ADAPTER: TypeAdapter[Action] = TypeAdapter(Annotated[Action, Field(discriminator="action")])


def parse_action(body: bytes) -> Action:
    try:
        return _ACTION_ADAPTER.validate_json(body)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "the body"
        raise InputError(f"not an action: {where[:80]}: {problem['msg'][:200]}.") from None
