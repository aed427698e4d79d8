"""Bringing the header of an earlier calibration format up to the present one."""

from typing import Any

_FORMAT_1_EVIDENCE_S = 0.5  # a constant then, and the saved threshold was chosen for it


def from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
    """Only the readout differs. The model, the threshold and the scores stay as they were."""
    engine = fields["engine"]
    old, centre = engine["readout"], engine["centre"]
    commands = len(old["active_leads"])
    readout = {
        "kind": "readout",
        "commands": commands,
        "has_rest": len(fields["classes"]) > commands,
        "evidence_s": _FORMAT_1_EVIDENCE_S,
        **{name: old[name] for name in ("class_scale", "imagery_scale", "imagery_bias")},
        # Format 1 added a margin: half the noise of the leads, but no more than the lead itself.
        "idle_lead": old["idle_lead"] - min(old["idle_lead"], old["lead_noise"]) / 2,
        # It did not measure how loud imagery is. Hardly any window of its files passed this.
        "loudest": centre["scale_limit"] + centre["shape_limit"] / 2,
    }
    settings = fields["settings"] | {"evidence_s": _FORMAT_1_EVIDENCE_S, "population": "none"}
    return fields | {"settings": settings, "engine": engine | {"readout": readout}}
