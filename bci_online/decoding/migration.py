"""Bringing the header of an earlier calibration format up to the present one."""

from typing import Any

Fields = dict[str, Any]

_FORMAT_1_EVIDENCE_S = 0.5  # a constant then, and the saved threshold was chosen for it


def migrate(fields: Fields) -> Fields:
    """The model, the threshold and the scores stay as they were."""
    if fields["format"] == 1:
        fields = _from_format_1(fields)
    if fields["format"] <= 2:
        fields = _from_format_2(fields)
    return _from_format_3(fields) if fields["format"] <= 3 else fields


def _from_format_1(fields: Fields) -> Fields:
    engine = fields["engine"]
    old = engine["readout"]
    commands = len(old["active_leads"])
    readout = {
        "kind": "readout",
        "commands": commands,
        "has_rest": len(fields["classes"]) > commands,
        "evidence_s": _FORMAT_1_EVIDENCE_S,
        **{name: old[name] for name in ("class_scale", "imagery_scale", "imagery_bias")},
        # Format 1 added a margin: half the noise of the leads, but no more than the lead itself.
        "idle_lead": old["idle_lead"] - min(old["idle_lead"], old["lead_noise"]) / 2,
    }
    settings = fields["settings"] | {"evidence_s": _FORMAT_1_EVIDENCE_S, "population": "none"}
    return fields | {"settings": settings, "engine": engine | {"readout": readout}}


def _from_format_2(fields: Fields) -> Fields:
    """Drop the constants of rules that the guard has replaced."""
    engine = fields["engine"]
    engine["readout"].pop("loudest", None)
    del engine["front"]["limits"]["texture"]
    return fields


def _from_format_3(fields: Fields) -> Fields:
    """Drop the limit that said when to take up a new gain, which the guard now decides."""
    del fields["engine"]["centre"]["scale_limit"]
    return fields
