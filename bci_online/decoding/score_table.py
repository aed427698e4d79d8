"""A decoder's scores as a table for the terminal."""

from collections.abc import Sequence

from bci_online.decoding.scores import CommandScores, Scores

_Row = tuple[str, str, str]


def score_table(scores: Scores, classes: Sequence[str]) -> str:
    """The figures in three aligned columns: a label, a value, and what qualifies it."""
    rows = [
        *_accuracy_rows(scores, classes),
        *_command_rows(scores.commands),
        *_device_rows(scores),
    ]
    label_width, value_width = (max(len(row[column]) for row in rows) for column in (0, 1))
    return "\n".join(
        f"{label:<{label_width}}  {value:>{value_width}}  {note}".rstrip()
        for label, value, note in rows
    )


def _accuracy_rows(scores: Scores, classes: Sequence[str]) -> list[_Row]:
    judged, (low, high) = classes[: len(scores.confusion)], scores.interval
    among = " against ".join(judged) if len(judged) == 2 else f"among {len(judged)} classes"
    note = f"95% interval {low:.0%} to {high:.0%}; chance {scores.chance:.0%}"
    rows = [(f"Accuracy, {among}", f"{scores.accuracy:.0%}", f"{note}; kappa {scores.kappa:.2f}")]
    if scores.paced_accuracy is not None:
        rows.append(("Cued (paced) trials decided right", f"{scores.paced_accuracy:.0%}", ""))
    if sure := scores.sure:
        note = ""
        if sure.right is not None:
            note = f"after {sure.time_s:.1f} s; {sure.right:.0%} of those were right"
        rows.append((f"Cued trials that became {sure.sure:.0%} sure", f"{sure.decided:.0%}", note))
    return rows


def _command_rows(commands: CommandScores) -> list[_Row]:
    delay = ""
    if commands.time_to_command_s is not None:
        delay = f"{commands.time_to_command_s:.1f} s from cue to command"
    rate, note = "-", "unknown without rest"
    if commands.false_interval:
        rate, (low, high) = f"{commands.false_per_min:.1f}", commands.false_interval
        note = f"95% interval {low:.1f} to {high:.1f}, from {commands.rest_s:.0f} s of rest"
    return [
        ("Trials that gave their command", f"{commands.hit:.0%}", delay),
        ("Trials that gave a wrong command", f"{commands.wrong:.0%}", ""),
        ("False commands a minute of rest", rate, note),
    ]


def _device_rows(scores: Scores) -> list[_Row]:
    rows = []
    if attempts := scores.attempts:
        note = "" if attempts.onset_s is None else f"from {attempts.onset_s:.1f} s after the cue"
        rows.append(("Attempts that would move a device", f"{attempts.attempts_moved:.0%}", note))
        if attempts.rests_moved is not None:
            note = f"of {attempts.rest_trials} rest trials"
            rows.append(("Rest trials that would move it", f"{attempts.rests_moved:.0%}", note))
    if effort := scores.effort:
        times = []
        if effort.start_s is not None:
            times.append(f"on {effort.start_s:.1f} s after the cue")
        if effort.stop_s is not None:
            times.append(f"off {effort.stop_s:.1f} s after the trial")
        rows.append(("Imagery with continuous effort on", f"{effort.held:.0%}", ", ".join(times)))
        if effort.in_rest is not None:
            rows.append(("Rest with continuous effort on", f"{effort.in_rest:.0%}", ""))
    if scores.blocked is not None:
        rows.append(("Imagery blocked by the signal guard", f"{scores.blocked:.0%}", ""))
    return rows
