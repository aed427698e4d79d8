"""Messages that were written for the terminal, made fit for the page."""

import re


def without_flags(text: str) -> str:
    """Leaves out the remedies that name a flag or a command, where the page has its own."""
    cause, *remedies = re.split(r"(?<=\.) (?=[A-Z\d`])", text)
    return " ".join([cause, *(own for own in remedies if not re.search(r"--[a-z]|`", own))])
