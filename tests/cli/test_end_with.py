import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bci_online.cli.game_process import watching
from bci_online.errors import InputError
from tests.rigs import free_endpoint, unique
from tests.support import started

PATIENCE_S = 60


@pytest.fixture
def game():
    words = [sys.executable, "-c", "import time; time.sleep(170)"]
    with subprocess.Popen(words) as process:
        yield process
        process.kill()


def test_serve_ends_when_the_game_is_killed(game, tmp_path):
    places = "--port", 0, "--bind", free_endpoint(), "--control", free_endpoint()
    words = "serve", "--end-with", game.pid, "--stream", unique(), *places
    with (
        ThreadPoolExecutor() as pool,
        started(*words, cwd=tmp_path, stdout=subprocess.PIPE) as serve,
    ):
        assert pool.submit(serve.stdout.readline).result(PATIENCE_S).startswith("http://127.0.0.1")
        with pytest.raises(subprocess.TimeoutExpired):
            serve.wait(0.6)
        game.kill()
        if sys.platform == "darwin":  # there a process counts until its parent has waited for it
            game.wait(PATIENCE_S)
        # Its workers share this pipe, so it closes only when they have ended too.
        serve.communicate(timeout=PATIENCE_S)
        assert serve.returncode == 0


def test_a_game_that_has_already_ended_is_refused(game):
    game.kill()
    game.wait(PATIENCE_S)
    with pytest.raises(InputError, match=f"no process {game.pid} is running"), watching(game.pid):
        pass
