import os
import subprocess

import click
import pytest
from click.testing import CliRunner

from bci_online.cli.options import list_option, names_option
from tests.support import COMMAND


@pytest.mark.parametrize("code_page", ["cp1252", "cp932"])
def test_redirected_output_is_utf8_whatever_the_code_page(tmp_path, code_page):
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONIOENCODING": code_page}, "timeout": 60}
    made, refused = (
        subprocess.run([*COMMAND, "keys", "Füße"], capture_output=True, **options) for _ in range(2)
    )
    assert "Füße.key".encode() in made.stdout
    assert "Füße.key".encode() in refused.stderr


@pytest.mark.parametrize(
    ("words", "given"),
    [
        ("", (None, ("x", "y"))),
        ("--events a=1,b=2 --events c=3 --names C3, --names C4", ("a=1,b=2,c=3", ("C3", "", "C4"))),
    ],
)
def test_repeated_list_flags_add_up_and_replace_the_default(words, given):
    @click.command
    @list_option("--events")
    @names_option("--names", default=["x,y"])
    def command(events, names):
        return events, names

    assert CliRunner().invoke(command, words, standalone_mode=False).return_value == given
