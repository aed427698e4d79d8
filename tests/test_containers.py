"""No container engine is used: the files' own commands run as plain processes."""

import configparser
import json
import os
import re
import shutil
import subprocess
from contextlib import ExitStack
from graphlib import TopologicalSorter
from pathlib import Path

import yaml

from tests.rigs import Listener, free_endpoint
from tests.support import cli, started

ROOT = Path(__file__).parents[1]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def words_of(service, endpoint):
    """Its command, moved from the default port to a free one."""
    words = [re.sub(r"\$\{\w+:-(.*)\}", r"\1", word) for word in service["command"]]
    flag = {"run": "--bind", "subscribe": "--connect"}.get(words[0])
    return [*words, flag, endpoint] if flag else words


def health_check(endpoint):
    program, *words = json.loads(re.search(r"HEALTHCHECK.*?CMD (\[.*?\])", DOCKERFILE, re.S)[1])
    assert program == "bci-online"
    return cli(*words, "--connect", endpoint)


def test_both_profiles_decode_and_pass_the_health_check(tmp_path):
    services = COMPOSE["services"]
    demo = {name: spec for name, spec in services.items() if spec["profiles"] == ["demo"]}
    needs = {name: spec.get("depends_on", {}) for name, spec in demo.items()}
    one_off = {
        name
        for waits in needs.values()
        for name, wait in waits.items()
        if wait["condition"] == "service_completed_successfully"
    }
    endpoint, running = free_endpoint(), {}
    with ExitStack() as stack:
        for name in TopologicalSorter(needs).static_order():
            words = words_of(demo[name], endpoint)
            if name in one_off:
                assert cli(*words, cwd=tmp_path).returncode == 0
            else:
                running[name] = stack.enter_context(
                    started(*words, cwd=tmp_path, stdout=subprocess.PIPE)
                )
        assert any("decoding" in line for line in running["demo-subscriber"].stdout)
        assert health_check(endpoint).returncode == 0

        shutil.copy(tmp_path / "calibrations/synthetic.npz", tmp_path / "calibrations/model.npz")
        endpoint = free_endpoint()
        listener = Listener(endpoint)
        stack.callback(listener.close)
        stack.enter_context(started(*words_of(services["decoder"], endpoint), cwd=tmp_path))
        assert listener.state("warming_up")["stream"] == "Synthetic"


def test_the_image_is_not_root_and_copies_only_files_that_are_sent_to_it():
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.M) == ["bci"]
    sent = re.findall(r"^!(\S+)", (ROOT / ".dockerignore").read_text(), re.M)
    copied = [w for line in re.findall(r"^COPY (.*)", DOCKERFILE, re.M) for w in line.split()[:-1]]
    assert sorted(copied) == sorted(sent)
    assert all((ROOT / name).exists() for name in copied)


def test_the_demos_lsl_settings_are_those_of_the_loopback_profile():
    ours, theirs = configparser.ConfigParser(), configparser.ConfigParser()
    ours.read(os.environ["LSLAPICFG"])
    theirs.read_string(COMPOSE["configs"]["lsl_loopback"]["content"])
    assert theirs["multicast"] == ours["multicast"]
    assert all(theirs[section].items() <= ours[section].items() for section in theirs)


def test_every_service_asks_for_the_platform_that_has_liblsl():
    assert {service["platform"] for service in COMPOSE["services"].values()} == {"linux/amd64"}
