"""An error keeps its cause and its remedy apart, and the page gets only the cause."""

import logging
import pickle
from dataclasses import replace

import pytest

from bci_online import Calibration, InputError
from bci_online.decoding.settings import Settings
from bci_online.session.folder import Folder
from bci_online.session.pages import Notices
from bci_online.session.updates import Notice
from bci_online.session.worker import _Forward
from bci_online.transport.discovery import NoStream
from tests.session.earlier import add_block, add_rest, review


@pytest.mark.parametrize("kind", [InputError, NoStream])
@pytest.mark.parametrize("parts", [("it is flat.", "Pass --unit."), ("it is flat. Mend it.", "")])
def test_both_parts_outlast_pickling(kind, parts):
    error = pickle.loads(pickle.dumps(kind(*filter(None, parts))))
    assert (type(error), error.cause, error.remedy) == (kind, *parts)
    assert error.args == (str(error),) == (" ".join(parts).strip(),)


def test_a_notices_remedy_goes_to_the_terminal_alone(caplog):
    told, notices = [], Notices()
    error = InputError("100 % of it is flat.", "Pass --unit.")
    _Forward(told.append).handle(logging.makeLogRecord({"msg": "%s: %s", "args": ("C3", error)}))
    assert told == [Notice("C3: 100 % of it is flat.", "Pass --unit.")]
    notices.add_event(told[0].text, told[0].remedy)
    assert notices.shown([]) == ["C3: 100 % of it is flat."]
    assert caplog.messages == ["C3: 100 % of it is flat. Pass --unit."]


def test_the_learner_names_no_flag(tmp_path, caplog):
    def numbered(recording):
        return replace(recording, channels=tuple(f"Ch{at}" for at in range(1, 7)))

    folder = Folder("p01", tmp_path)
    add_rest(folder)
    assert review(folder, decoding=Settings(channels=("C3", "C4"))).decoder is None
    assert review(folder, decoding=Settings(band_hz=(8, 200))).decoder is None
    assert len(caplog.messages) == 2 and "--" not in str(caplog.messages)
    assert "needs a population" in caplog.messages[0] and "Nyquist" in caplog.messages[1]

    add_block(folder, change=numbered)
    decoder = review(folder, decoding=Settings(method="mdsm", folds=2)).decoder
    verdict = Calibration.load(decoder.path).verdict
    assert "--idle" in verdict and "--" not in decoder.verdict
    assert "3 minutes are needed." in decoder.verdict
