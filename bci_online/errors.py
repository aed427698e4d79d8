"""The one error that a user can mend, and help with wording it."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, stream or setting is unusable. The message gives the cause, then the remedy.

    A page or a game shows only `cause`, since its user has no command line. So pass a remedy
    that names a flag or a command as `remedy`. One that anybody can follow may stay in `cause`.
    """

    def __init__(self, cause: object = "", remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}" if remedy else cause)
        self.cause, self.remedy = str(cause), remedy


def listing(names: Iterable[object], most: int = 6) -> str:
    """Names for a sentence: "C3 and C4", or "AF3, F7, F3 and 11 more"."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    if len(words) < 2:
        return "".join(words) or "none"
    return f"{', '.join(words[:-1])} and {words[-1]}"


def unknown(
    kind: str, name: str, valid: Iterable[str], never_offer: Collection[str] = ()
) -> InputError:
    """The error for a misspelt name, offering the nearest valid one."""
    choices = list(valid)
    offered = [choice for choice in choices if choice not in never_offer]
    nearest = get_close_matches(name.lower(), offered, n=1, cutoff=0.4)
    hint = f' Did you mean "{nearest[0]}"?' if nearest else ""
    return InputError(f'unknown {kind} "{name}".{hint} Valid: {", ".join(choices) or "none"}.')
