import subprocess
from contextlib import ExitStack

import pytest

from bci_online import Calibration, calibrate
from bci_online.sources.simulation.session import synthetic_recording
from tests.rigs import Amplifier, Listener, free_endpoint, unique
from tests.support import started


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """A synthetic Epoc+ calibration, with a short window so that warming up is quick."""
    path = tmp_path_factory.mktemp("service") / "epoc.npz"
    calibrate(synthetic_recording(), method="mdsm", window_s=1.0).save(path)
    return path


@pytest.fixture(scope="session")
def session():
    """Another session of the same synthetic person."""
    return synthetic_recording(trials_per_class=2, seed=1)


class Rig:
    """Starts amplifiers and `run`, all for one stream name, and ends them with the test."""

    def __init__(self, model, session, folder, stack):
        self.name, self.endpoint = unique(), free_endpoint()
        self.calibration = Calibration.load(model)
        self.listener = Listener(self.endpoint)
        self._model, self._session, self._stack = model, session, stack
        self._log = folder / "stderr.txt"
        self._log.touch()
        stack.callback(self.listener.close)

    def amplifier(self, **differences):
        session = self._session
        usual = {"samples": session.samples, "rate": session.rate, "columns": session.channels}
        amplifier = Amplifier(**{"name": self.name, **usual, **differences})
        self._stack.callback(amplifier.close)
        return amplifier

    def run(self, *options, model=None, named=True):
        """Gives the listener, once it has had the first status."""
        words = ["run", model or self._model, "--bind", self.endpoint, *options]
        stream = ["--stream", self.name] if named else []
        stderr = self._stack.enter_context(self._log.open("w"))
        self.service = self._stack.enter_context(
            started(*words, *stream, stderr=stderr, stdout=subprocess.PIPE)
        )
        self.listener.next("status")
        return self.listener

    def decoding(self, *options, **differences):
        """An amplifier that plays in real time, once the service is decoding it."""
        amplifier = self.amplifier(**differences)
        self.run(*options)
        amplifier.connected().play()
        self.listener.state("decoding")
        return amplifier

    @property
    def log(self):
        return self._log.read_text(errors="replace")


@pytest.fixture
def rig(model, session, tmp_path):
    with ExitStack() as stack:
        rig = Rig(model, session, tmp_path, stack)
        yield rig
        assert "Traceback" not in rig.log
