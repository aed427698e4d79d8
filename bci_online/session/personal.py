"""One person's settings: read from `--config`, and kept in their folder for later days."""

import io
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_online.calibration.settings_file import is_setting, make_settings, plain_key, resolved
from bci_online.cues.words import read_words
from bci_online.decoding.calibration import cause_of
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError, unknown
from bci_online.files import atomic_write, read_toml
from bci_online.session.folder import Folder
from bci_online.session.plan import (
    FEWEST_TRIALS,
    LONGEST_TRIAL_S,
    SHORTEST_REST_S,
    SHORTEST_TRIAL_S,
)

_LARGEST_PICTURE_BYTES = 5 * 2**20
_PICTURE_KINDS = ["PNG", "JPEG", "GIF", "WEBP"]
_NOT_IN_A_SESSION = {
    "events": "Name the movements in `classes`, and another program's markers with --events",
    "rest": "The length of a trial's rest is `rest_seconds`",
    "eog": "A session decodes only the EEG",
}

_Pause = Annotated[float, Field(ge=0, le=3600)]
_Phase = Annotated[float, Field(ge=SHORTEST_TRIAL_S, le=LONGEST_TRIAL_S)]
_Text = Annotated[str, Field(min_length=1, max_length=200)]


class Picture(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    media_type: Literal["image/png", "image/jpeg", "image/gif", "image/webp"]
    content: bytes


class Personal(BaseModel):
    """It holds the words and the pictures themselves, so the folder can be moved."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: Literal[1] = 1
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

    def shown(self) -> dict[str, str]:
        """For the page, which must look the same in either arm of a study."""
        hidden = {"decoding", "words", "instructions", "pictures", "sham", "classes"}
        decoding = self.decoding.model_dump(include={"method", "band_hz", "window_s"})
        values = decoding | self.decoding.model_dump(exclude_defaults=True)
        values |= self.model_dump(exclude=hidden, exclude_defaults=True)
        values |= {"words": self.words["language"]} if self.words else {}
        return {key: _in_words(value) for key, value in values.items()}


_OWN_KEYS = [key for key in Personal.model_fields if key not in ("format", "decoding")]


def read_personal(path: Path) -> Personal:
    own: dict[str, Any] = {}
    decoding: dict[str, Any] = {}
    raw = read_toml(path, "settings file")
    try:
        for name, value in raw.items():
            key = plain_key(name)
            if key in _NOT_IN_A_SESSION:
                raise InputError(f"{key} is no setting of a session. {_NOT_IN_A_SESSION[key]}.")
            if key in own:
                raise InputError(f"{key} is set twice. Keep one.")
            if key in _OWN_KEYS:
                own[key] = _value(key, value, path.parent)
            elif is_setting(name):
                decoding[name] = value
            else:
                raise unknown("setting", name, [*_OWN_KEYS, *Settings.model_fields])
        return Personal(decoding=make_settings(None, resolved(decoding, path)), **own)
    except ValidationError as error:
        raise InputError(f"{path}: {cause_of(error)}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def remembered(folder: Folder) -> Personal:
    """A damaged file is refused, since an earlier one could put a person in the other arm."""
    for entry in folder.entries("settings")[-1:]:
        try:
            return Personal.model_validate_json(entry.path.read_bytes())
        except (OSError, ValidationError) as error:
            raise InputError(
                f"{entry.path} is damaged ({cause_of(error)}). Restore it from a copy, or move it "
                "away and give the settings again with --config."
            ) from error
    return Personal()


def remember(folder: Folder, personal: Personal) -> None:
    if personal != remembered(folder):
        with atomic_write(folder.new_path("settings")) as file:
            file.write(personal.model_dump_json(indent=1).encode())


def _value(key: str, value: Any, beside: Path) -> Any:
    if key in ("classes", "erd_channels") and isinstance(value, str):
        return [name for name in re.split(r"\s*,\s*", value.strip()) if name]
    if key == "words":
        return read_words(beside / Path(str(value)).expanduser())
    if isinstance(value, bool) and key != "tone":
        raise InputError(f"{key} cannot be {str(value).lower()}: it is not a switch.")
    if key in ("pictures", "instructions") and isinstance(value, dict):
        for name in value:  # in TOML, everything below a table's heading belongs to it
            if name != "rest" and (plain_key(name) in _OWN_KEYS or is_setting(name)):
                raise InputError(f'"{name}" is a setting, not a class. Move it above [{key}].')
        if key == "pictures":
            return {
                name: _picture(beside / Path(str(own)).expanduser()) for name, own in value.items()
            }
    return value


def _picture(path: Path) -> Picture:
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
        return ", ".join(f"{key} = {_in_words(own)}" for key, own in value.items())
    if isinstance(value, tuple):
        return ", ".join(map(_in_words, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
