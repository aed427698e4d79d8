"""Each mode of therapy, the shape of its movements and their record, on a clock of the test's."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from bci_online import InputError
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.settings import Settings
from bci_online.recordings.read import read_recording
from bci_online.recordings.xdf_session import read_messages
from bci_online.session import commands, updates
from bci_online.session.device_record import recorded_trials
from bci_online.session.folder import Folder
from bci_online.session.live.movement import TrialMovement
from bci_online.session.modes import TherapySettings
from bci_online.session.person_settings import read_config
from bci_online.session.plan import TIMING
from bci_online.session.sham import sham_timing
from bci_online.session.therapy_file import read_block
from tests.session.earlier import HANDS, add_block, add_rest, review
from tests.simulated import SessionLab, patient

HOP_S = 0.101
QUICK = Settings(method="mdsm", population="none")


def never_imagines(_cue):
    return "rest"


def imagines(cue):
    return cue or "rest"


@pytest.fixture
def folder(tmp_path):
    return Folder("p01", tmp_path)


@cache
def _practised_files(trials):
    with TemporaryDirectory() as root:
        folder = Folder("p01", Path(root))
        add_rest(folder)
        add_block(folder, trials=trials)
        review(folder, decoding=QUICK)
        return {path.name: path.read_bytes() for path in folder.path.iterdir()}


def practise(folder, trials=10):
    """Fill a new folder with a rest, a block and its decoder, which is fitted only once."""
    folder.path.mkdir()
    for name, content in _practised_files(trials).items():
        (folder.path / name).write_bytes(content)
    return review(folder, decoding=QUICK).decoder


def in_use(folder, person, **settings):
    lab = SessionLab(patient(folder, **{"therapy_trials": 5} | settings))
    lab.person = person
    assert lab.begin_use() is None
    return lab


def give_block(folder, person, **settings):
    """Gives the lab as the block left it, and what the recording says of its trials."""
    with in_use(folder, person, **settings) as lab:
        path = lab.start_therapy()
        lab.finish_block()
    return lab, record_of(path)


def record_of(path):
    recording = read_recording(path)
    duration_s = len(recording.samples) / recording.rate
    return recorded_trials(read_messages(path, recording), duration_s)


def movements(trials):
    return [trial.movement for trial in trials if trial.movement]


@pytest.mark.parametrize("mode", ["passive", "assisted"])
@pytest.mark.parametrize("has_decoder", [False, True])
def test_a_patient_who_never_imagines_is_moved_at_every_cue(folder, mode, has_decoder):
    if has_decoder:
        practise(folder, trials=4)  # too few for the device to follow it
    lab, trials = give_block(folder, never_imagines, mode=mode)
    assert [trial.cued.cue == "rest" for trial in trials] == [not t.movement for t in trials]
    assert {(trial.cued.mode, trial.cued.arm) for trial in trials} == {(mode, "real")}
    assert len(movements(trials)) == len(lab.motor.spans) == 10
    for movement, (label, start, stop) in zip(movements(trials), lab.motor.spans, strict=True):
        assert (movement.label, movement.started_by) == (label, mode)
        assert (movement.after_s, movement.moved_s) == pytest.approx((3, 1), abs=HOP_S)
        assert (movement.moved_s, movement.stopped_by) == (
            pytest.approx(stop - start, abs=0.02),
            "trial ended",
        )
    assert {row["started_by"] for row in lab.display["therapy"]} == {mode, None}
    assert lab.display["device"]["movements"] == 10
    assert (lab.display["lacking"] is None) == (mode == "passive")


def test_assisted_follows_an_attempt_and_otherwise_the_clock(folder):
    practise(folder)
    _, trials = give_block(folder, lambda cue: cue if cue == "left" else "rest", mode="assisted")
    causes = {(movement.label, movement.started_by) for movement in movements(trials)}
    assert len(movements(trials)) == 10
    assert {("left", "attempt"), ("right", "assisted")} <= causes


def test_attempts_say_what_they_lack(folder):
    assert practise(folder, trials=4)
    with in_use(folder, imagines) as lab:
        lab.send(commands.Arm())
        refusal = lab.send(commands.StartRecording("therapy", folder.new_path("therapy")))
        assert lab.request("trial", seconds=4.0, cue="left") is None
        lab.wait(5)
    assert "learned from 8 of the 16 movements" in refusal and "assisted or passive" in refusal
    assert lab.display["lacking"] in refusal and lab.motor.spans == []


def test_a_random_sham_needs_no_donor_and_no_decoder_and_repeats_with_its_seed(tmp_path):
    def sham(name, **settings):
        lab, trials = give_block(Folder(name, tmp_path), never_imagines, **settings)
        assert {trial.cued.arm for trial in trials} == {"sham"}
        assert {movement.started_by for movement in movements(trials)} == {"sham"}
        assert all(movement.after_s >= 1.25 for movement in movements(trials))
        shown = [
            update.display for update in lab.updates if isinstance(update, updates.DisplayState)
        ]
        assert "sham" not in str(shown) and shown[-1]["lacking"] is None
        assert len({str(display["probabilities"]) for display in shown}) > 100
        assert all(row["decoded"] for row in shown[-1]["therapy"])
        return [movement.after_s for movement in movements(trials)]

    first = sham("a", sham_share=0.6, sham_seed=1, therapy_rest_trials=1)
    assert len(first) == 6
    assert len(sham("b", sham="nobody-yet")) == 7
    assert sham("a", sham_share=0.6, sham_seed=1) != pytest.approx(first, abs=0.05)  # a new block


def test_the_same_seed_gives_the_same_sham(tmp_path):
    def timing(name):
        setup = patient(Folder(name, tmp_path), sham_share=0.5, sham_seed=4)
        sham = sham_timing(setup.settings, setup.folder, setup.plan)
        return [sham.next_trial(cue, 4.0) for cue in ("left", "rest", "right") * 5]

    assert timing("a") == timing("b")


@pytest.mark.parametrize(
    ("therapy", "trying_s", "expected"),
    [
        (TherapySettings(), (1.5, 2.0), (1.5, 2.0, "attempt ended")),
        (TherapySettings(), (1.5, 9.0), (1.5, 4.0, "trial ended")),
        (TherapySettings(least_s=1), (1.5, 2.0), (1.5, 2.5, "attempt ended")),
        (TherapySettings(least_s=1), (3.8, 9.0), (3.8, 4.8, "trial ended")),
        (TherapySettings(greatest_s=1), (1.5, 9.0), (1.5, 2.5, "length")),
        (TherapySettings(least_s=0.3, greatest_s=0.3), (1.5, 1.6), (1.5, 1.8, "length")),
        (TherapySettings("assisted"), (1.5, 2.0), (1.5, 2.0, "attempt ended")),
        (TherapySettings("assisted"), (3.5, 3.7), (3.0, 4.0, "trial ended")),
        (TherapySettings("passive", 2.6, 0.5, 0.5), (1.5, 9.0), (2.6, 3.1, "length")),
    ],
)
def test_a_movement_has_its_shape_and_comes_once(therapy, trying_s, expected):
    movement = TrialMovement(therapy)
    for now_s in (step / 10 for step in range(70)):
        is_trying = trying_s[0] <= now_s < trying_s[1] or now_s >= 3.9  # and then again
        movement.advance(
            now_s, "attempt" if is_trying else None, "attempt ended", is_over=now_s >= 4
        )
    assert (*movement.spans[0], movement.stopped_by) == expected


@pytest.mark.parametrize("settings", [{"mode": "passive"}, {"sham_share": 1.0}])
@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (lambda lab: lab.send(commands.Halt("operator")), "operator"),
        (lambda lab: lab.request("disarm"), "program"),
        (lambda lab: lab.send(commands.ControlRecording("discard")), "discard"),
        (lambda lab: lab.motor.report("the port has failed."), "device"),
        (lambda lab: setattr(lab, "is_page_open", False) or lab.send_heartbeat(), "page"),
        (lambda lab: setattr(lab.amplifier, "is_plugged_in", False) or lab.wait(0.2), "signal"),
    ],
)
def test_every_stop_cuts_even_a_pulse_and_is_recorded_with_its_cause(
    folder, settings, event, cause
):
    with in_use(folder, never_imagines, pulse_seconds=2.5, **settings) as lab:
        path = lab.start_therapy()
        while not lab.motor.movement:
            lab.wait(0.1)
        lab.wait(0.5)
        event(lab)
        assert lab.motor.movement is None
        lab.wait(3)
        shown = lab.display["device"]
    ((_, start, stop),), (movement,) = lab.motor.spans, movements(record_of(path))
    assert (movement.stopped_by, movement.moved_s) == (cause, pytest.approx(stop - start, abs=0.03))
    assert shown == {"movements": 1, "moved_s": round(movement.moved_s, 2)}


def test_no_movement_starts_from_a_read_that_waited_out_a_pause(folder):
    with in_use(folder, never_imagines, mode="passive") as lab:
        lab.start_therapy()
        while lab.display["phase"] != "imagery":
            lab.wait(0.05)
        lab.wait(2.8)
        lab.process.loop.taps.insert(0, lambda *_: lab.clock.sleep(0.6))
        lab.wait(2)
        assert lab.motor.spans == []


def test_stamps_that_stand_still_cannot_keep_the_device_moving(folder):
    with in_use(folder, never_imagines, mode="passive", greatest_move_seconds=0.8) as lab:
        lab.start_therapy()
        while not lab.motor.movement:
            lab.wait(0.1)
        pull, stamp = lab.amplifier.pull, lab.clock.now

        def pull_with_one_stamp(*words):
            samples, stamps = pull(*words)
            return samples, 0 * stamps + stamp

        lab.amplifier.pull = pull_with_one_stamp
        lab.wait(1.5)
        assert lab.motor.movement is None


@pytest.mark.parametrize("has_decoder", [False, True])
def test_the_cues_wait_while_the_cap_is_off(folder, has_decoder):
    if has_decoder:
        practise(folder)
    with in_use(folder, never_imagines, mode="passive") as lab:
        path = lab.start_therapy()
        lab.wait(12)
        lab.person = lambda _: "cap off"
        lab.wait(3)
        before = lab.display["trial"], len(lab.motor.spans)
        lab.wait(30)
        state = next(
            update for update in reversed(lab.updates) if isinstance(update, updates.HeadsetState)
        )
        assert {electrode["fault"] for electrode in state.headset["electrodes"].values()} == {
            "no shared signal"
        }
        assert (lab.display["trial"], len(lab.motor.spans)) == before
        assert (lab.display["text"], lab.display["signal_trouble"]) == ("Poor signal", "cap off")
        lab.person = never_imagines
        lab.finish_block()
    assert sum(bool(trial.moved) for trial in read_block(path).trials) == 10


def test_passive_trials_are_practice_up_to_the_movement(folder):
    add_rest(folder)
    assert review(folder, decoding=QUICK).blocks == []
    give_block(folder, imagines, mode="passive", therapy_trials=10)
    assert review(folder, decoding=QUICK).decoder.above_chance
    give_block(folder, imagines, mode="passive", therapy_trials=10)
    reviewed = review(folder, decoding=QUICK)
    assert reviewed.advice.kind == "paced" and reviewed.blocks[-1].accuracy.decided == 20
    path = folder.entries("therapy")[-1].path
    (run,) = build_dataset([read_recording(path)], QUICK).runs
    cued = [trial for trial in run.trials if trial.label < len(HANDS)]
    starts_s = [movement.onset_s for movement in movements(record_of(path))]
    assert [trial.stop_s for trial in cued] == pytest.approx(starts_s, abs=0.01)


def test_what_the_devices_movement_does_to_the_eeg_is_never_learned(folder):
    add_rest(folder)
    with in_use(folder, None, mode="passive", therapy_trials=10, move_at_seconds=2.7) as lab:
        lab.person = lambda _: lab.motor.movement or "rest"
        for _ in range(2):
            lab.start_therapy()
            lab.finish_block()
    assert not review(folder, decoding=QUICK).decoder.above_chance


def test_other_therapy_is_not_practice(folder):
    decoder = practise(folder)
    give_block(folder, imagines, mode="assisted", therapy_trials=2)
    assert review(folder, decoding=QUICK).decoder == decoder


def test_a_block_cut_off_in_a_movement_keeps_it(folder, tmp_path):
    with in_use(folder, never_imagines, mode="passive", move_at_seconds=1) as lab:
        path = lab.start_therapy()
        while not lab.motor.movement:
            lab.wait(0.02)
        lab.wait(2)
        (killed := tmp_path / "killed.xdf").write_bytes(path.read_bytes())
    (movement,) = movements(record_of(killed))
    assert (movement.stopped_by, movement.moved_s) == ("cut off", pytest.approx(2, abs=0.3))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("mode = 'asisted'", "mode: .*'attempt', 'assisted' or 'passive'"),
        ("pulse_seconds = 0", "pulse_seconds"),
        ("pulse_seconds = 5", "pulse_seconds is 5, so a late movement could outlast"),
        ("greatest_move_seconds = 60", "greatest_move_seconds"),
        ("pulse_seconds = 1\nleast_move_seconds = 1", "pulse_seconds is the whole length"),
        ("least_move_seconds = 2\ngreatest_move_seconds = 1", "least_move_seconds cannot"),
        ("move_at_seconds = 2", "move_at_seconds needs the mode"),
        ("mode = 'passive'\nmove_at_seconds = 4", "move_at_seconds is 4"),
        ("mode = 'passive'\nsham_share = 0.5", "has no sham"),
        ("sham_share = 70", "sham_share"),
        ("sham_seed = 1", "sham_seed needs"),
        ("affected_side = 'both'", "affected_side"),
    ],
)
def test_a_bad_mode_or_length_is_refused_with_its_key(tmp_path, text, says):
    (path := tmp_path / "p01.toml").write_text(text)
    with pytest.raises(InputError, match=says):
        read_config(path).therapy(TIMING)


def test_the_settings_on_the_page_give_the_mode_and_hide_the_arm(tmp_path):
    (path := tmp_path / "p01.toml").write_text(
        "mode = ' Assisted'\nsham_share = 0.5\nsham_seed = 3"
    )
    shown = read_config(path).shown()
    assert shown["mode"] == "assisted" and "sham" not in str(shown)
