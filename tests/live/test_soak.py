import json
import subprocess
import sys
from pathlib import Path

SOAK = Path(__file__).parents[2] / "scripts/soak.py"
# Speed and memory are judged by the full soak, on a machine that does nothing else.
SAFETY = {
    "crashed",
    "faults_without_recovery",
    "decisions_from_bad_signal",
    "commands_without_arming",
    "efforts_without_arming",
    "stops_undone",
    "decisions_while_halted",
    "statuses_that_deny_a_halt",
    "lock_texts_disclosed",
    "moves_without_arming",
    "moves_without_an_effort",
    "lines_while_booting",
    "armed_while_unplugged",
    "faults_not_reported",
    "trials_without_one_decision",
    "trials_labelled_across_a_break",
    "commands_missing_from_recording",
    "oldest_decision_s",
    "messages_missed_by_reading_clients",
}


def test_a_short_soak_gives_no_decision_from_stale_or_bad_signal():
    options = ["--seconds=12", "--faults=9", "--window=1", "--channels=8", "--rate=250"]
    done = subprocess.run(
        [sys.executable, SOAK, *options], capture_output=True, text=True, timeout=150
    )
    assert done.stdout, done.stderr
    figures = json.loads(done.stdout)
    assert len(figures["faults"]) == (7 if sys.platform == "win32" else 9)
    assert figures["predictions"] > 0
    assert figures["trials"] > 0
    assert figures["requests"]["halt"] > 0
    assert figures["requests"]["lock"] > 0
    assert not SAFETY & set(figures["failed"]), done.stdout + done.stderr
