"""What control software may ask of the service, and the form of that on the wire."""

import json
import re
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from bci_online.errors import InputError, unknown

MAX_REQUEST_BYTES = 4096
_SHOWN_BYTES = 200  # of a request that could not be understood
_Text = Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")]  # OSC ends text at a NUL
_ClassName = Annotated[str, Field(max_length=40)]
_MAX_CLASSES = 8
# Clients recognise that `serve` has restarted by a refusal that begins with these words.
NO_PLAYER = "no player is chosen"


def checked_sure(sure: float) -> float:
    """Validate the probability at which a trial may end early."""
    if not 0.5 <= sure <= 1:
        raise InputError(
            f"sure must be from 0.5 to 1, not {sure:g}: it is the probability that one class "
            "must reach. Try 0.8."
        )
    return sure


def checked_rest_moves(share: float) -> float:
    """Validate the share of rest trials in which a device may move."""
    if not 0 <= share <= 1:
        raise InputError(
            f"the share of rest trials that may move must be from 0 to 1, not {share:g}. "
            "For one in five, give 0.2."
        )
    return share


class _Request(BaseModel):
    # A misspelt or null "seconds" must not arm for ever, so nothing is ignored or converted.
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Arm(_Request):
    """Let outputs move, for a lease of `seconds` or until disarmed."""

    request: Literal["arm"] = "arm"
    seconds: float = Field(default=float("inf"), gt=0)
    renew: bool = False  # only prolong a lease; without `seconds`, by the same length again


class Disarm(_Request):
    """Stop the outputs. Any client may arm again."""

    request: Literal["disarm"] = "disarm"


class Halt(_Request):
    """Stop the outputs, and refuse to arm until a release."""

    request: Literal["halt"] = "halt"
    lock: str | None = None  # only a release with the same text takes it off


class Release(_Request):
    """Lift one halt, without arming."""

    request: Literal["release"] = "release"
    lock: str | None = None


class Mark(_Request):
    """Put a text in the log and the recording."""

    request: Literal["marker"] = "marker"
    text: _Text = Field(min_length=1)


class Threshold(_Request):
    """Set the evidence needed for a command."""

    request: Literal["threshold"] = "threshold"
    value: float = Field(gt=0, le=1)


class StartTrial(_Request):
    """Begin a paced trial, which ends in one decision."""

    request: Literal["trial"] = "trial"
    seconds: float = Field(gt=0)
    classes: list[_Text] | None = None
    id: _Text = ""
    sure: float | None = None
    cue: _Text | None = None  # what the person was asked: shown and recorded, never decoded from
    attempt: _Text | None = None  # the class for which a device may move
    learn: bool = False  # whether `serve` keeps it, under its `cue`
    player: _Text | None = None  # `serve` refuses the trial if another player is chosen

    @field_validator("sure")
    @classmethod
    def _check_sure(cls, sure: float | None) -> float | None:
        return sure if sure is None else checked_sure(sure)


class ListPlayers(_Request):
    """Ask `serve` for the names of its players."""

    request: Literal["players"] = "players"


class ChoosePlayer(_Request):
    """Make `serve` load a player, or create one with `classes`."""

    request: Literal["player"] = "player"
    name: _Text
    classes: list[_ClassName] | None = Field(default=None, max_length=_MAX_CLASSES)


class Discard(_Request):
    """Take back the last trial that was kept to learn from."""

    request: Literal["discard"] = "discard"
    player: _Text | None = None


class Learn(_Request):
    """Refit the player's decoder in the background."""

    request: Literal["learn"] = "learn"
    player: _Text | None = None


ForAPlayer = StartTrial | Discard | Learn
Stop = Disarm | Halt  # never refused
ArmingRequest = Arm | Release | Stop
Request = ArmingRequest | Threshold | Mark | ListPlayers | ChoosePlayer | ForAPlayer
REQUESTS: dict[str, type[Request]] = {
    "arm": Arm,
    "disarm": Disarm,
    "halt": Halt,
    "release": Release,
    "threshold": Threshold,
    "marker": Mark,
    "trial": StartTrial,
    "players": ListPlayers,
    "player": ChoosePlayer,
    "discard": Discard,
    "learn": Learn,
}


class Reply(BaseModel):
    """The service's answer to a request."""

    ok: bool
    error: str | None = None
    players: list[str] | None = None


class AnsweredRequest(BaseModel):
    """A request and its reply, as the log and the recording keep them."""

    v: Literal[1] = 1
    topic: Literal["request"] = "request"
    seq: int
    time: float
    stream_time: float | None = None  # within the hop in which it came; None without a signal
    # The parsed request, or the start of its text if it could not be understood.
    request: dict[str, Any] | str
    ok: bool
    error: str | None


def parse_request(body: bytes) -> Request:
    """Parse a request from the wire, or raise InputError with the refusal for the client."""
    try:
        fields = json.loads(body.rstrip(b"\0").decode("utf-8-sig"))  # C clients may send the NUL
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or not isinstance(fields.get("request"), str):
        raise InputError('a request is one JSON object in UTF-8, such as {"request": "disarm"}.')
    return make_request(fields)


def split_ref(body: bytes) -> tuple[bytes, dict[str, Any]]:
    """Split a WebSocket request into its body without `ref`, and the `ref` field for the reply."""
    with suppress(ValueError, RecursionError):
        fields = json.loads(body)
        if isinstance(fields, dict) and "ref" in fields:
            ref = {"ref": fields.pop("ref")}
            json.dumps(ref, allow_nan=False)  # raises if the reply could not repeat it
            is_too_long = len(body) > MAX_REQUEST_BYTES  # then keep it whole, so that it is refused
            rest = json.dumps(fields, ensure_ascii=False, separators=(",", ":"))
            return body if is_too_long else rest.encode(errors="replace"), ref
    return body, {}


def make_request(fields: dict[str, Any]) -> Request:
    """Validate a request's fields, or raise InputError with the refusal for the client."""
    name = fields["request"]
    if name not in REQUESTS:
        raise unknown("request", _printable(name), REQUESTS, never_offer=("arm", "release"))
    # A stop is accepted whatever other fields it has, since refusing it would do more harm.
    if name == "disarm":
        return Disarm(request="disarm")
    if name == "halt":
        return Halt.model_construct(request="halt", **_lock_field(fields))
    if name == "release" and fields.keys() <= {"request", "lock"}:
        return Release.model_construct(request="release", **_lock_field(fields))
    try:
        return REQUESTS[name].model_validate(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        field = _printable(str(next(iter(problem["loc"]), "request")))
        if problem["type"] == "extra_forbidden":
            raise unknown("field", field, REQUESTS[name].model_fields) from None
        if problem["type"] == "value_error":
            raise InputError(str(problem["ctx"]["error"])) from None
        raise InputError(f'"{field}" of a {name} request: {problem["msg"].lower()}.') from None


def _lock_field(fields: dict[str, Any]) -> dict[str, Any]:
    """The `lock` field of a halt or release. Any value serves, but an empty one is no lock."""
    lock = fields.get("lock")
    return {} if lock in (None, "") else {"lock": lock if isinstance(lock, str) else repr(lock)}


def redacted_request(request: Request | bytes) -> dict[str, Any] | str:
    """A request as the log keeps it, with any lock's text hidden.

    Of bytes that could not be parsed, only the start is kept.
    """
    if isinstance(request, bytes):
        text = request[:_SHOWN_BYTES].decode(errors="replace")
        return re.sub(r"(?is)(lock|release|halt).*", r"\1...", text)
    hidden = {"lock": "(hidden)"} if getattr(request, "lock", None) else {}
    fields = request.model_dump(exclude_unset=True, exclude={"lock"})
    return {"request": request.request} | fields | hidden


def _printable(text: str) -> str:
    return text[:40].encode(errors="replace").decode()  # JSON can spell half a surrogate pair
