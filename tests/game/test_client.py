"""The JavaScript client. Its behaviour is tested in client.test.js, which this runs."""

import re
import subprocess
from pathlib import Path

import pytest

from bci_online.demo.game import game_folder
from bci_online.messages import TOPICS


def test_it_reconnects_drops_stale_messages_and_stops_on_silence(node):
    words = node, "--test", "--test-reporter=tap", Path(__file__).with_name("client.test.js")
    done = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"^# pass [1-9]", done.stdout, re.MULTILINE)


@pytest.mark.parametrize("model", TOPICS.values())
def test_its_types_have_every_field_of_a_message(model):
    declarations = (game_folder() / "bci-online.d.ts").read_text("utf-8")

    def fields(name):
        pattern = rf"interface {name}(?: extends (\w+))? {{\n(.*?)\n}}"
        parent, body = re.search(pattern, declarations, re.DOTALL).groups()
        inherited = fields(parent) if parent else set()
        return inherited | set(re.findall(r"^  (\w+):", body, re.MULTILINE))

    assert fields(model.__name__) == set(model.model_fields)
