"""When the learner ranks the pairs, and what the page is told meanwhile."""

from contextlib import suppress
from unittest.mock import Mock

from bci_online.decoding.settings import Settings
from bci_online.recordings.options import ReadOptions
from bci_online.session import learner_proxy
from bci_online.session.commands import ReviewFolder
from bci_online.session.folder import Folder
from bci_online.session.learning.learner import Interrupted, Learner
from bci_online.session.plan import Plan
from bci_online.session.progress import PairAdvice
from bci_online.session.updates import PairsRanked, ProcessEnded, RankingProgress
from tests.session.earlier import add_block, review

THREE = "left", "right", "feet"
QUICK = Settings(method="mdrm", folds=2, hop_s=1)


def test_pairs_are_ranked_once_for_the_same_recordings_however_often_interrupted(tmp_path):
    folder, sent = Folder("p01", tmp_path), []
    learner = Learner(folder, Plan(THREE, decoding=QUICK), ReadOptions(), sent.append)

    def told():
        return [item for item in sent if isinstance(item, RankingProgress | PairsRanked)]

    def review_and_take_one_step():
        learner.review(ReviewFolder(None))
        count = len(told())

        def make_way(*_):
            if len(told()) > count:
                raise Interrupted

        with suppress(Interrupted):
            learner.catch_up(make_way)

    blocks = [add_block(folder, THREE)]
    for _ in range(6):
        review_and_take_one_step()
    *progress, ranked = told()
    assert [round(item.share, 2) for item in progress] == [0, 0.3, 0.65, 1]
    assert len(ranked.advice.rows) == 6

    sent.clear()
    blocks.append(add_block(folder, THREE))
    learner.review(ReviewFolder(None))
    assert told() == [RankingProgress(0)]

    for block in blocks:
        block.unlink()
    review_and_take_one_step()
    assert told() == [RankingProgress(0), PairsRanked(None)]


def test_the_last_ranking_outlasts_a_refit_and_progress_ends_with_the_learner(
    tmp_path, monkeypatch
):
    folder = Folder("p01", tmp_path)
    add_block(folder, THREE)
    refitted = review(folder, THREE, decoding=QUICK)
    monkeypatch.setattr(learner_proxy, "Worker", worker := Mock())
    process = learner_proxy.LearnerProxy(Mock(), lambda: None, Mock())
    on_update = worker.call_args.args[2]

    def shown_after(*sent):
        for item in sent:
            on_update(item)
        described = process.describe()
        return described["pairs"]["reason"], described["ranking"]

    first, second = (
        PairsRanked(PairAdvice(reason=reason, rows=[])) for reason in ("first", "second")
    )
    assert shown_after(first, RankingProgress(0), refitted) == ("first", 0)
    assert shown_after(second) == ("second", None)
    assert shown_after(RankingProgress(0.3), ProcessEnded()) == ("second", None)
