"""Settings from a TOML file, flags or keywords, however they are spelled."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bci_online.decoding.settings import NO_POPULATION, Settings, is_network
from bci_online.errors import InputError, unknown
from bci_online.files import read_toml
from bci_online.pairs import split_pair, split_pairs

# A flag's name, such as `window`, serves for its key, `window_s`.
_KEYS = {re.sub(r"_(s|hz)$", "", key): key for key in Settings.model_fields} | {
    key: key for key in Settings.model_fields
}
_LIKELY_CUES = ("rest", "trial", "hop", "imagery", "evidence", "population")


def make_settings(config: str | os.PathLike[str] | None, overrides: Mapping[str, Any]) -> Settings:
    """The defaults, overridden by the file `config`, then by each override that is not None."""
    values = {} if config is None else _read(Path(config))
    given, estimator = _normalised(overrides), None
    if isinstance(given.get("method"), os.PathLike):
        given["method"] = os.fspath(given["method"])
    if not isinstance(given.get("method", ""), str):
        estimator, given["method"] = given["method"], "an estimator"
    if "method" in given and plain_key(str(given["method"])) != plain_key(
        str(values.get("method", ""))
    ):
        values.pop("parameters", None)  # they were for the file's method
        if "method" in values:
            values.pop("input", None)
    parameters = values.get("parameters", {}) | given.get("parameters", {})
    try:
        settings = Settings(**values | given | {"parameters": parameters})
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ")
        if problem["loc"]:
            key = str(problem["loc"][0])
            reason = f"{key} cannot be {(values | given)[key]!r}: {reason[0].lower()}{reason[1:]}"
        raise InputError(f"{reason.rstrip('.')}.") from None
    return settings if estimator is None else settings.with_estimator(estimator)


def _read(path: Path) -> dict[str, Any]:
    raw = read_toml(path, "settings file")
    try:
        return resolved(raw, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def resolved(raw: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Normalise the values read from `path`, and resolve a population or network relative to it."""
    values = _normalised(raw)
    population = values.get("population")
    if isinstance(population, str) and population.casefold() not in (NO_POPULATION, ""):
        values["population"] = str(path.parent / Path(population).expanduser())
    if isinstance(method := values.get("method"), str) and is_network(method):
        values["method"] = str((path.parent / Path(method.strip()).expanduser()).absolute())
    return values


def plain_key(name: str) -> str:
    return re.sub(r"[-\s]+", "_", name.strip().lower())


def is_setting(name: str) -> bool:
    return plain_key(name) in _KEYS


def _normalised(raw: Mapping[str, Any]) -> dict[str, Any]:
    """The same values under their `Settings` keys, parsed from text where need be."""
    values: dict[str, Any] = {}
    for name, value in raw.items():
        if plain_key(name) not in _KEYS:
            raise unknown("setting", name, Settings.model_fields)
        key = _KEYS[plain_key(name)]
        if key in values:
            raise InputError(f"{key} is set twice. Keep one.")
        if value is not None:
            values[key] = _value(key, value)
    return values


def _value(key: str, value: Any) -> Any:
    if key == "events":
        return _events(value)
    if key == "imagery":
        return _mapping(key, value)
    if key == "population" and isinstance(value, str | os.PathLike):
        return os.fspath(value).strip()
    if key == "parameters":
        return {
            plain_key(name): _scalar(parameter) for name, parameter in _mapping(key, value).items()
        }
    if key in ("channels", "exclude", "eog") and isinstance(value, str):
        return [name.strip() for name in value.split(",") if name.strip()]
    if key in ("band_hz", "trial_s") and isinstance(value, str):
        return re.split(r"\s*[,;:]\s*|(?<=\d)\s*[-–]\s*|\s+", value.strip())
    if isinstance(value, bool):
        raise InputError(f"{key} cannot be {value}: it is not a switch.")
    if key == "input":
        return str(value).strip().lower()
    if key == "rest":
        return str(value).strip()
    return value


def _mapping(key: str, value: Any) -> dict[str, Any]:
    """Parse a TOML table, a list, or text such as `a=b,c=d`. A name alone maps to itself."""
    if isinstance(value, Mapping):
        pairs = [(str(name).strip(), entry) for name, entry in value.items()]
    elif isinstance(value, str):
        pairs = split_pairs(value)
    elif isinstance(value, list | tuple):
        pairs = [split_pair(str(item)) for item in value if str(item).strip()]
    else:
        raise InputError(f"{key} must be a table, or NAME=VALUE pairs, not {value!r}.")
    if len(dict(pairs)) < len(pairs) or any("" in pair for pair in pairs):
        hint = " For a cue in some files only, write T1@R06|R10=fists." * (key == "events")
        raise InputError(
            f"{key} has an empty or repeated name in {value!r}. Write NAME=VALUE once.{hint}"
        )
    return dict(pairs)


def _events(value: Any) -> dict[str, Any]:
    pairs = _mapping("events", value).items()
    for cue, name in pairs:
        # In TOML everything below a table's heading belongs to it. A cue may be called rest.
        if (
            plain_key(cue) in _KEYS
            and plain_key(cue) != plain_key(str(name))
            and plain_key(cue) not in _LIKELY_CUES
        ):
            raise InputError(f'"{cue}" is a setting, not a cue. Move it above [events].')
    return {cue: str(name).strip() if isinstance(name, str | int) else name for cue, name in pairs}


def _scalar(value: Any) -> Any:
    """Turn text from a flag into the bool, int or float that a TOML file would have given."""
    if isinstance(value, str):
        if value.strip().lower() in ("true", "false"):
            return value.strip().lower() == "true"
        for number in (int, float):
            with suppress(ValueError):
                return number(value)
    return value
