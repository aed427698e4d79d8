"""One person's settings: read from `--config`, and kept in their folder for later days."""

import io
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bci_online.calibration.settings_file import is_setting, make_settings, plain_key, resolved
from bci_online.cues.protocol import Timing
from bci_online.cues.words import read_words
from bci_online.decoding.calibration import cause_of
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError, unknown
from bci_online.files import atomic_write, read_toml
from bci_online.limits import LONGEST_MOVEMENT_S
from bci_online.session.folder import Folder
from bci_online.session.modes import MOVE_AT_S, Mode, TherapySettings
from bci_online.session.plan import (
    FEWEST_TRIALS,
    LONGEST_TRIAL_S,
    SHORTEST_REST_S,
    SHORTEST_TRIAL_S,
)

_LARGEST_PICTURE_BYTES = 5 * 2**20
_SHORTEST_MOVEMENT_S = 0.2  # two hops, so that the serial line is sure to carry it
_SHORTEST_TIMED_S = 0.5
_PICTURE_KINDS = ["PNG", "JPEG", "GIF", "WEBP"]
_NOT_IN_A_SESSION = {
    "events": "Name the movements in `classes`, and another program's markers with --events",
    "rest": "The length of a trial's rest is `rest_seconds`",
}

_Pause = Annotated[float, Field(ge=0, le=3600)]
_Phase = Annotated[float, Field(ge=SHORTEST_TRIAL_S, le=LONGEST_TRIAL_S)]
_Movement = Annotated[float, Field(ge=_SHORTEST_MOVEMENT_S, le=LONGEST_MOVEMENT_S)]
_Text = Annotated[str, Field(min_length=1, max_length=200)]


class Picture(BaseModel):
    """The picture that is shown with a class's cue."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    media_type: Literal["image/png", "image/jpeg", "image/gif", "image/webp"]
    content: bytes


class PersonSettings(BaseModel):
    """One person's settings. The words and pictures are embedded, so the folder can be moved."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: Literal[1, 2] = 2
    decoding: Settings = Settings()
    classes: tuple[str, ...] = ()
    trials: int | None = Field(default=None, ge=FEWEST_TRIALS, le=100)
    idle_seconds: float | None = Field(default=None, ge=SHORTEST_REST_S, le=3600)
    fixation_seconds: _Pause | None = None
    cue_seconds: _Pause | None = None
    imagery_seconds: _Phase | None = None
    rest_seconds: _Phase | None = None
    therapy_trials: int = Field(default=10, ge=1, le=200)
    therapy_rest_trials: int = Field(default=3, ge=1, le=200)
    erd_channels: tuple[str, ...] = ()
    words: dict[str, Any] | None = None
    instructions: dict[str, _Text] = {}
    pictures: dict[str, Picture] = {}
    tone: bool = False
    sham: _Text | None = None  # the other person's folder, beside this one's
    # The rest are from format 2.
    sham_share: float | None = Field(default=None, ge=0, le=1)
    sham_seed: int | None = None
    mode: Mode = "attempt"
    move_at_seconds: float | None = Field(default=None, ge=0, le=LONGEST_TRIAL_S)
    least_move_seconds: _Movement | None = None
    greatest_move_seconds: _Movement | None = None
    pulse_seconds: _Movement | None = None
    affected_side: Literal["left", "right"] | None = None  # of the body
    authors: tuple[_Text, ...] = ()  # this and the next two are for BIDS
    mains_hz: Literal[50, 60] | None = None
    manufacturer: _Text | None = None
    narrowed_from: tuple[str, ...] = ()  # the movements before a pair was chosen on the page

    @model_validator(mode="after")
    def _refuse_conflicts(self) -> Self:
        has_limits = self.least_move_seconds or self.greatest_move_seconds
        if self.pulse_seconds and has_limits:
            raise InputError(
                "pulse_seconds is the whole length of a movement. Give either that, or "
                "least_move_seconds and greatest_move_seconds."
            )
        if (self.least_move_seconds or 0) > (self.greatest_move_seconds or math.inf):
            raise InputError("least_move_seconds cannot be more than greatest_move_seconds.")
        if self.move_at_seconds is not None and self.mode == "attempt":
            raise InputError("move_at_seconds needs the mode assisted or passive.")
        if self.is_sham and self.mode == "passive":
            raise InputError("the mode passive follows nobody, so it has no sham. Keep one.")
        if self.sham_seed is not None and not self.is_sham:
            raise InputError("sham_seed needs sham_share, or sham.")
        return self

    @property
    def is_sham(self) -> bool:
        return self.sham is not None or self.sham_share is not None

    def therapy(self, timing: Timing) -> TherapySettings:
        """The settings of a movement. Raises InputError if it would not fit these trials."""
        move_at_s = self.move_at_seconds
        if move_at_s is None:
            move_at_s = min(MOVE_AT_S, timing.imagery_s - _SHORTEST_TIMED_S)
        if move_at_s > timing.imagery_s - _SHORTEST_TIMED_S:
            raise InputError(
                f"move_at_seconds is {move_at_s:g}, but must be {_SHORTEST_TIMED_S:g} s or more "
                f"before the imagery ends, at {timing.imagery_s:g} s."
            )
        least_s = self.pulse_seconds or self.least_move_seconds or 0.0
        if least_s > timing.rest_s:
            key = "pulse_seconds" if self.pulse_seconds else "least_move_seconds"
            raise InputError(
                f"{key} is {least_s:g}, so a late movement could outlast the {timing.rest_s:g} s "
                "of rest after its trial. Shorten it, or lengthen rest_seconds."
            )
        greatest_s = self.pulse_seconds or self.greatest_move_seconds or LONGEST_MOVEMENT_S
        return TherapySettings(self.mode, move_at_s, least_s, greatest_s)

    def without_pair(self, classes: tuple[str, ...]) -> "PersonSettings":
        """A copy with these movements in place of a chosen pair, and no others' settings."""
        dropped = set(self.narrowed_from) - set(classes)

        def kept(by_class: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in by_class.items() if name not in dropped}

        changes = {
            "classes": classes,
            "narrowed_from": (),
            "decoding": self.decoding.model_copy(update={"imagery": kept(self.decoding.imagery)}),
            "instructions": kept(self.instructions),
            "pictures": kept(self.pictures),
        }
        return self.model_copy(update=changes)

    def shown(self) -> dict[str, str]:
        """The settings as text for the page, less any that would reveal the arm of a study."""
        hidden = {"decoding", "words", "instructions", "pictures", "classes", "format"}
        hidden |= {"sham", "sham_share", "sham_seed", "narrowed_from"}
        decoding = self.decoding.model_dump(include={"method", "band_hz", "window_s"})
        values = decoding | self.decoding.model_dump(exclude_defaults=True)
        values |= self.model_dump(exclude=hidden, exclude_defaults=True)
        values |= {"words": self.words["language"]} if self.words else {}
        return {key: _in_words(value) for key, value in values.items()}


_INTERNAL_FIELDS = "format", "decoding", "narrowed_from"
_SESSION_KEYS = [key for key in PersonSettings.model_fields if key not in _INTERNAL_FIELDS]


def read_config(path: Path) -> PersonSettings:
    """Read the TOML file of `--config`, which mixes a session's keys with the decoder's."""
    session_values: dict[str, Any] = {}
    decoding: dict[str, Any] = {}
    raw = read_toml(path, "settings file")
    try:
        for name, value in raw.items():
            key = plain_key(name)
            if key in _NOT_IN_A_SESSION:
                raise InputError(f"{key} is no setting of a session. {_NOT_IN_A_SESSION[key]}.")
            if key in session_values:
                raise InputError(f"{key} is set twice. Keep one.")
            if key in _SESSION_KEYS:
                session_values[key] = _parse_value(key, value, path.parent)
            elif is_setting(name):
                decoding[name] = value
            else:
                raise unknown("setting", name, [*_SESSION_KEYS, *Settings.model_fields])
        return PersonSettings(
            decoding=make_settings(None, resolved(decoding, path)), **session_values
        )
    except ValidationError as error:
        conflict = error.errors()[0].get("ctx", {}).get("error")
        if isinstance(conflict, InputError):
            raise InputError(f"{path}: {conflict}") from None
        raise InputError(f"{path}: {cause_of(error)}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def saved_settings(folder: Folder) -> PersonSettings:
    """The newest settings in the folder, or the defaults if it has none.

    A damaged file is refused, since falling back on an earlier one could put the person in the
    other arm of a study.
    """
    for entry in folder.entries("settings")[-1:]:
        try:
            return PersonSettings.model_validate_json(entry.path.read_bytes())
        except (OSError, ValidationError) as error:
            raise InputError(
                f"{entry.path} is damaged ({cause_of(error)}).",
                "Restore it from a copy, or move it away and give the settings again with "
                "--config.",
            ) from error
    return PersonSettings()


def save_settings(folder: Folder, settings: PersonSettings) -> None:
    """Add a file of settings to the folder, if they differ from the newest."""
    if settings != saved_settings(folder):
        with atomic_write(folder.new_path("settings")) as file:
            file.write(settings.model_dump_json(indent=1).encode())


def _parse_value(key: str, value: Any, config_folder: Path) -> Any:
    """Accept the looser ways to write a value, and read the files that a value names."""
    if key in ("classes", "erd_channels") and isinstance(value, str):
        return [name for name in re.split(r"\s*,\s*", value.strip()) if name]
    if key == "authors" and isinstance(value, str):
        return [value]
    if key in ("mode", "affected_side") and isinstance(value, str):
        return value.strip().lower()
    if key == "mains_hz" and isinstance(value, str) and value.strip().isdecimal():
        return int(value)
    if key == "words":
        return read_words(config_folder / Path(str(value)).expanduser())
    if isinstance(value, bool) and key != "tone":
        raise InputError(f"{key} cannot be {str(value).lower()}: it is not a switch.")
    if key in ("pictures", "instructions") and isinstance(value, dict):
        for name in value:  # in TOML, everything below a table's heading belongs to it
            if name != "rest" and (plain_key(name) in _SESSION_KEYS or is_setting(name)):
                raise InputError(f'"{name}" is a setting, not a class. Move it above [{key}].')
        if key == "pictures":
            return {
                name: _read_picture(config_folder / Path(str(file)).expanduser())
                for name, file in value.items()
            }
    return value


def _read_picture(path: Path) -> Picture:
    from PIL import Image, UnidentifiedImageError

    try:
        if path.stat().st_size > _LARGEST_PICTURE_BYTES:
            raise OSError("it is over 5 MB")
        content = path.read_bytes()
        with Image.open(io.BytesIO(content), formats=_PICTURE_KINDS) as image:
            image.load()
            kind = "JPEG" if image.format == "MPO" else image.format  # as some cameras save it
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        is_foreign = isinstance(error, UnidentifiedImageError)
        cause = "it is no picture" if is_foreign else getattr(error, "strerror", None) or error
        raise InputError(f"cannot show {path}: {cause}. Give a PNG, JPEG, GIF or WebP.") from error
    return Picture.model_validate({"media_type": f"image/{kind}".lower(), "content": content})


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_in_words(item)}" for key, item in value.items())
    if isinstance(value, tuple):
        return ", ".join(map(_in_words, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
