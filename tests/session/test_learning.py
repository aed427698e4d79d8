"""Scores, refits and advice, from synthetic files in a person's folder."""

import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bci_online import Calibration, Decoder, calibrate
from bci_online.decoding.scores import CommandScores
from bci_online.decoding.settings import Settings
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from bci_online.session import commands, updates
from bci_online.session.channel_names import ChannelNaming, save_naming
from bci_online.session.folder import Cap, Folder
from bci_online.session.learning.advice import accuracy, advise
from bci_online.session.learning.learner import Interrupted, Learner
from bci_online.session.plan import Plan
from bci_online.session.progress import BlockScore, ScoredBlock
from bci_online.session.results import TrialResult
from tests.session import earlier
from tests.session.earlier import HANDS, add_block, add_rest, backdate

TODAY = "2030-03-03"
GOOD = CommandScores(hit=0.8, wrong=0, false_per_min=0.5, rest_s=200, time_to_command_s=2)
QUICK = Settings(hop_s=0.25, folds=3)
review = partial(earlier.review, decoding=QUICK)


@pytest.fixture
def folder(tmp_path):
    return Folder("p01", tmp_path)


def test_a_block_is_scored_by_the_decoder_from_before_it_even_if_its_score_is_lost(folder):
    add_rest(folder)
    generic = review(folder).decoder
    first = add_block(folder)
    personal = review(folder).decoder
    other = {"left": "right", "right": "left"}
    second = add_block(
        folder,
        change=lambda block: replace(
            block,
            cues=tuple(replace(cue, name=other.get(cue.name, cue.name)) for cue in block.cues),
        ),
    )
    reviewed = review(folder)
    assert generic.is_generic and not personal.is_generic
    assert [block.score.decoder for block in reviewed.blocks] == [
        generic.path.name,
        personal.path.name,
    ]
    assert reviewed.blocks[1].accuracy.right <= 2  # it had not learned the exchanged names

    first.with_suffix(".json").unlink()
    second.with_suffix(".json").write_text("{", encoding="utf-8")
    assert review(folder) == reviewed
    assert second.with_suffix(".json").read_text(encoding="utf-8") == "{"


def learned(reviewed):
    return [row.is_learned for row in reviewed.recordings]


def test_recordings_of_zeros_are_left_out_by_name_and_spoil_no_later_fit(folder, caplog):
    add_rest(folder, gain=0)
    assert not review(folder).is_rested
    add_rest(folder)
    generic = review(folder).decoder
    flat = add_block(folder, change=lambda block: replace(block, samples=0 * block.samples))
    reviewed = review(folder)
    assert reviewed.decoder == generic and reviewed.is_rested
    assert f"{flat.name} is left out: its signal was flat" in caplog.text
    assert "signal was unusable" in reviewed.advice.reason
    add_block(folder)
    assert learned(review(folder)) == [False, True, False, True]


def test_a_rest_that_was_stopped_early_is_named(folder, caplog):
    add_rest(folder, seconds=10)
    assert not review(folder).is_rested
    assert "holds 10 s of rest, and 25 s are needed" in caplog.text


def test_the_decoder_follows_blocks_that_are_moved_left_out_or_taken_back(folder):
    add_rest(folder)
    first, second = add_block(folder), add_block(folder)
    assert learned(review(folder)) == [True, True, True]
    folder.leave_out(second.name, True)
    assert learned(review(folder)) == [True, True, False]
    first.rename(folder.path.parent / first.name)
    assert review(folder).decoder.is_generic
    folder.leave_out(second.name, False)
    reviewed = review(folder)
    assert learned(reviewed) == [True, True] and review(folder) == reviewed


def test_corrected_names_leave_the_earlier_recordings_out(folder, caplog):
    add_rest(folder)
    add_block(folder)
    first, second, *others = review(folder).decoder.channels
    save_naming(folder, ChannelNaming(stream="cap", channel_names=[second, first, *others]))
    reviewed = review(folder, cap=Cap("cap", (second, first, *others)))
    assert (reviewed.decoder, reviewed.is_rested, learned(reviewed)) == (
        None,
        False,
        [False, False],
    )
    assert "new names" in caplog.text


def test_an_electrode_that_was_flat_in_part_of_a_block_is_missed_and_comes_back(folder, caplog):
    def half_flat(block):
        block.samples[: len(block.samples) // 2, 0] = 0
        return block

    add_rest(folder)
    name = review(folder).decoder.channels[0]
    add_block(folder, change=half_flat)
    assert name not in review(folder).decoder.channels
    assert f"does without {name}" in caplog.text
    add_block(folder)
    reviewed = review(folder)
    assert name in reviewed.decoder.channels
    assert reviewed.recordings[1].reason == f"{name} did not work in it"


def test_a_released_folder_opens_with_its_curve_and_goes_on(tmp_path):
    """Release 0b11d42 saved it, from a synthetic headset. Never regenerate it."""
    folder = Folder("synthetic", tmp_path)
    shutil.copytree(Path(__file__).parent / "format1/synthetic", folder.path)
    kept = {path: path.read_bytes() for path in folder.path.iterdir()}
    reviewed = earlier.review(folder)
    curve = [(block.day, block.accuracy.decided) for block in reviewed.blocks]
    assert curve == [("2026-12-24", 10), ("2026-12-24", 3)]
    sources = [Calibration.load(entry.path).header.sources for entry in folder.entries("decoder")]
    assert len(sources) == 3 + 1 and sources[-1] == sources[-2]  # refitted, for a limit
    add_block(folder)
    later = earlier.review(folder)
    assert later.blocks[-1].score.decoder == reviewed.decoder.path.name
    assert later.blocks[-1].accuracy.right >= 8 and learned(later) == [True] * 4
    assert all(path.read_bytes() == content for path, content in kept.items())


def test_damaged_files_are_left_out_and_left_alone(folder):
    add_rest(folder)
    add_block(folder)
    for kind in ("block", "decoder", "rest"):
        folder.new_path(kind).write_bytes(b"XDF:\x01")
    kept = backdate(folder.path)
    reviewed = review(folder)
    assert len(reviewed.blocks) == 1 and not reviewed.decoder.is_generic and not reviewed.is_rested
    assert [(row.reason or "")[:17] for row in reviewed.recordings] == 2 * [""] + 2 * [
        "it cannot be read"
    ]
    assert all(path.read_bytes() == content for path, content in kept.items())
    assert folder.latest().classes == HANDS


def test_other_imagery_or_another_cap_starts_afresh_in_the_same_folder(folder):
    add_rest(folder)
    add_block(folder)
    assert not review(folder).decoder.is_generic
    feet = review(folder, ("hands", "feet"))
    assert not feet.blocks and feet.decoder is None and feet.is_rested
    add_rest(folder, layout="epoc")
    epoc = review(folder)
    assert epoc.decoder.is_generic and "AF3" in epoc.decoder.channels and len(epoc.blocks) == 1
    assert epoc.advice.reason == "Start the first block. Only the blocks with this cap count."


def test_a_cap_that_has_lost_a_channel_keeps_the_earlier_trials(folder):
    add_block(folder)
    add_rest(folder, layout=5)
    decoder = review(folder).decoder
    assert not decoder.is_generic and len(decoder.channels) == 5


def test_hands_under_other_names_get_the_generic_decoder_and_stay_known(folder):
    classes, imagery = ("gauche", "droite"), {"gauche": "left-hand", "droite": "right-hand"}
    add_rest(folder, classes)
    assert review(folder, classes).decoder is None
    assert review(folder, classes, imagery=imagery).decoder.is_generic
    add_block(folder, classes)
    summary = Calibration.load(review(folder, classes).decoder.path).summary()
    assert summary["population"]["used"]


def asked_to_explain(folder, decoder, sent):
    learner = Learner(folder, Plan(HANDS, decoding=QUICK), ReadOptions(), sent.append)
    learner.report_wanted_for = decoder.path
    return learner


def test_an_earlier_decoders_thresholds_are_worked_out_again(folder):
    add_block(folder)
    decoder, sent = review(folder).decoder, []
    decoder.path.with_suffix(".html").write_text("kept", encoding="utf-8")
    asked_to_explain(folder, decoder, sent).catch_up(lambda *_: None)
    rows = sent[0].rows
    assert decoder.threshold in [row.threshold for row in rows]
    rates = {row.threshold: row.commands.false_per_min for row in rows}
    assert list(rates.values()) == sorted(rates.values(), reverse=True)
    assert rates[decoder.threshold] == decoder.commands.false_per_min
    assert decoder.path.with_suffix(".html").read_text(encoding="utf-8") == "kept"


def test_a_report_makes_way_for_a_refit_and_is_finished_only_if_its_decoder_stays(folder, caplog):
    add_block(folder)
    decoder = review(folder).decoder
    report, command = decoder.path.with_suffix(".html"), commands.ReviewFolder(None)
    learner = asked_to_explain(folder, decoder, [])
    for stage in ("Cross-validating", "Drawing"):

        def make_way(doing="", *_, stage=stage):
            if doing.startswith(stage):
                raise Interrupted

        with pytest.raises(Interrupted):
            learner.catch_up(make_way)
        assert learner.review(command).decoder == decoder and not report.exists()
    learner.catch_up(lambda *_: None)
    assert report.exists() and "could not be made" not in caplog.text

    report.unlink()
    learner.report_wanted_for = decoder.path
    add_block(folder)
    assert learner.review(command).decoder != decoder
    learner.catch_up(lambda *_: None)
    assert not report.exists()


def test_a_saved_score_of_format_1_opens():
    saved = {"format": 1, "decoder": None, "trials": [{"cue": "left", "decoded": None}]}
    assert BlockScore.model_validate_json(json.dumps(saved)).trials[0].cue == "left"


def blocks(*rights, commands=GOOD, day=None, undecided=0):
    for right in rights:
        decoded = ["left"] * right + ["right"] * (10 - right) + [None] * undecided
        trials = [TrialResult(cue="left", decoded=name) for name in decoded]
        score = BlockScore(decoder="earlier.npz", trials=trials, commands=commands)
        yield ScoredBlock(day=day or TODAY, score=score, accuracy=accuracy(trials))


def but(**changes):
    return GOOD.model_copy(update=changes)


@pytest.mark.parametrize(
    ("history", "expected", "kind", "reason"),
    [
        ([], GOOD, "go on", "first block"),
        ([*blocks(10)], GOOD, "go on", "more trials"),
        ([*blocks(7, 7)], GOOD, "go on", "more trials"),
        ([*blocks(10, 10, 5)], GOOD, "go on", "last block was weaker"),
        ([*blocks(10, 10, day="2020-02-02")], GOOD, "go on", "today"),
        ([*blocks(10, 10, undecided=4)], GOOD, "go on", "unusable"),
        ([*blocks(5, 5, 5)], GOOD, "go on", "needs 70%"),
        ([*blocks(5, 5, 5, 5)], GOOD, "other imagery", "15 of the last 30"),
        ([*blocks(7, 8)], GOOD, "self-paced", "15 of the last 20"),
        ([*blocks(4, 4, 4, 8, 8, 8)], GOOD, "self-paced", "24 of the last 30"),
        ([*blocks(9, day="2020-02-02"), *blocks(9)], GOOD, "self-paced", "18 of"),
        ([*blocks(9, commands=None), *blocks(9)], GOOD, "paced", "tested on 10"),
        ([*blocks(9, 9, commands=but(hit=0.3))], GOOD, "paced", "only 30%"),
        ([*blocks(9, 9, commands=but(wrong=0.2))], GOOD, "paced", "wrong command"),
        ([*blocks(9, 9, commands=but(false_per_min=3))], GOOD, "paced", "3.0 false"),
        ([*blocks(9, 9)], but(false_per_min=2), "paced", "2.0 false"),
        ([*blocks(9, 9)], but(rest_s=100), "paced", "too little rest"),
    ],
)
def test_advice(history, expected, kind, reason):
    advice = advise(history, expected, 0.5, TODAY)
    assert advice.kind == kind and reason in advice.reason


def test_someone_without_control_is_seldom_called_ready_and_soon_told():
    first = []
    for rights in np.random.default_rng(0).binomial(10, 0.5, (400, 6)).tolist():
        history = [*blocks(*rights)]
        kinds = (advise(history[:count], GOOD, 0.5, TODAY).kind for count in range(1, 7))
        first.append(next((kind for kind in kinds if kind != "go on"), "go on"))
    assert np.mean([kind.endswith("paced") for kind in first]) < 0.08
    assert first.count("other imagery") > 0.8 * len(first)


def test_feedback_comes_before_the_verdict_from_the_same_model_and_cannot_command(tmp_path):
    folder, sent = Folder("p01", tmp_path), []
    add_rest(folder)
    add_block(folder)
    learner = Learner(folder, Plan(HANDS, decoding=QUICK), ReadOptions(), sent.append)
    learner.review(commands.ReviewFolder())
    block = read_recording(add_block(folder))
    sent.clear()
    final = Calibration.load(learner.review(commands.ReviewFolder()).decoder.path)
    early, _ = (
        update
        for update in sent
        if isinstance(update, updates.DecoderFitted | updates.BlocksScored)
    )
    assert not any(
        m.topic == "command" or m.effort for m in Decoder(early.decoder).push(block.samples)
    )
    assert any(m.topic == "command" for m in Decoder(final).push(block.samples))
    paths = [entry.path for entry in folder.entries("rest", "block")]
    afresh = calibrate(paths, rest="rest", hop=QUICK.hop_s, folds=QUICK.folds)
    for other in (early.decoder, afresh):  # so what was remembered from the first fit is sound
        weights = (fitted.engine.model.head.margins.weights for fitted in (other, final))
        np.testing.assert_allclose(*weights, atol=1e-9)


def test_a_block_of_nothing_but_rest_trials_is_learned_from(tmp_path):
    def only_rest(recording):
        cues = tuple(cue for cue in recording.cues if cue.name == "rest")
        return replace(recording, cues=cues)

    folder = Folder("p01", tmp_path)
    add_block(folder)
    add_block(folder, change=only_rest)
    reviewed = review(folder, decoding=Settings(method="mdsm", population="none"))
    assert [row.is_learned for row in reviewed.recordings] == [True, True]
