"""The manual's promises about stopping, under any order of events, in `run` and in a session.

Each machine keeps its own account of who has stopped what, and never asks the arming for it.
"""

import math
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from bci_online.live.arming import ATTENDED_S
from bci_online.session import commands
from bci_online.session.folder import Folder
from bci_online.session.plan import Plan
from bci_online.session.setup import Setup
from tests.session.earlier import HANDS, practised_folder
from tests.simulated import RunLab, SessionLab

WINDOW_S, HOP_S, SILENCE_S = 2.0, 0.11, 0.5
LOCKS = st.sampled_from([None, None, "Ann's lock", "Bo's lock"])
LEASES_S = st.sampled_from([None, 1.0, 4.0, 8.0])


class Promises(RuleBasedStateMachine):
    """What holds in both. `moves` counts reads at which the motor ran, over all examples."""

    moves = 0

    def begin(self, lab, *, armed=False, halted=False):
        self.lab, self.heard = lab, 0
        self.has_plain_halt, self.locks, self.has_fault = halted, set(), False
        self.armed_until, self.lease_s = math.inf if armed else -math.inf, math.inf
        self.armed_since, self.sound_until = -math.inf, math.inf
        lab.after_each_read = self.nothing_moves_unless_it_may

    def teardown(self):
        if hasattr(self, "lab"):
            self.lab.close()

    @property
    def is_halted(self):
        return self.has_plain_halt or bool(self.locks)

    @property
    def is_armed(self):
        return not self.is_halted and self.lab.clock.now < self.armed_until

    def become_armed(self, seconds):
        if not self.is_armed:
            self.armed_since = self.lab.clock.now
        self.armed_until, self.lease_s = self.lab.clock.now + seconds, seconds

    def stop(self, *, halt=False):
        self.armed_until, self.has_plain_halt = -math.inf, self.has_plain_halt or halt
        assert self.lab.motor.movement is None, "a stop was answered before the device held"

    def expect(self, refusal, may):
        assert (refusal is None) == may, refusal
        if refusal:  # it sends no status, so only the next heartbeat shows that nothing changed
            self.lab.wait(SILENCE_S + HOP_S)
            self.the_status_is_true()

    @rule(seconds=LEASES_S, renew=st.booleans())
    def a_program_arms(self, seconds, renew):
        may = not (self.is_halted or self.has_fault) and (self.is_armed or not renew)
        lease = {} if seconds is None else {"seconds": seconds}
        self.expect(self.lab.request("arm", renew=renew, **lease), may)
        if may:
            self.become_armed(seconds or (self.lease_s if renew else math.inf))

    @rule(seconds=LEASES_S, renewals=st.lists(LEASES_S, max_size=2))
    def a_program_holds_a_lease_and_crashes(self, seconds, renewals):
        self.a_program_arms(seconds, renew=False)
        for renewal in renewals:
            self.a_program_arms(renewal, renew=True)
        self.lab.wait(min(self.lease_s, 4.0) + HOP_S)

    @rule()
    def everybody_releases(self):
        for lock in [*sorted(self.locks), None]:
            self.somebody_releases(lock)

    @rule()
    def a_program_disarms(self):
        assert self.lab.request("disarm") is None
        self.stop()

    @rule(lock=LOCKS)
    def somebody_halts(self, lock):
        assert self.lab.request("halt", lock=lock) is None
        self.locks |= {lock} - {None}
        self.stop(halt=lock is None or self.every_stop_needs_the_operator)

    @rule(lock=LOCKS)
    def somebody_releases(self, lock):
        refusal = self.lab.request("release", lock=lock)
        if lock:
            assert (refusal is None) == (lock in self.locks)
            self.locks.discard(lock)
        elif self.every_stop_needs_the_operator:
            assert refusal
        else:
            assert (refusal is None) == (self.has_plain_halt or not self.locks)
            self.has_plain_halt = False

    @rule(cue=st.sampled_from(["left", "right", "rest"]), seconds=st.sampled_from([0.5, 2.5, 4.5]))
    def a_program_cues_an_attempt(self, cue, seconds):
        name = "left" if cue == "rest" else cue
        refusal = self.lab.request("trial", seconds=4.0, cue=cue, attempt=name)
        assert (refusal is not None) == self.is_halted
        self.time_passes(seconds, name)

    @rule()
    def all_is_put_right_and_the_person_tries(self):
        """So that the next event often meets a device that is moving."""
        if self.has_fault:
            self.the_device_fails_or_is_mended()
        self.everybody_releases()
        self.arm_as_a_person_would()
        self.time_passes(WINDOW_S, "rest")
        self.a_program_cues_an_attempt("left", 2.5)

    @rule()
    def the_device_fails_or_is_mended(self):
        self.has_fault = not self.has_fault
        self.lab.motor.report("the serial port has failed." if self.has_fault else None)
        if self.has_fault:
            self.stop(halt=self.every_stop_needs_the_operator)

    @rule(seconds=st.sampled_from([0.3, 2.0]))
    def the_headset_is_lost_for_a_while(self, seconds):
        self.lab.amplifier.is_plugged_in, self.sound_until = False, self.lab.clock.now
        self.lab.wait(seconds)
        self.lab.amplifier.is_plugged_in = True
        self.lab.wait(WINDOW_S - HOP_S)  # no window is whole yet
        self.sound_until = math.inf

    @rule(seconds=st.sampled_from([0.2, 1.5, 5.0]), doing=st.sampled_from(["left", "rest"]))
    def time_passes(self, seconds, doing):
        self.lab.amplifier.doing = doing
        self.lab.wait(seconds)

    def nothing_moves_unless_it_may(self):
        lab, now = self.lab, self.lab.clock.now
        messages, self.heard = lab.messages[self.heard :], len(lab.messages)
        moving = [
            message
            for message in messages
            if message.topic == "command"
            or (message.topic == "prediction" and (message.effort or message.move))
        ]
        for message in moving:
            assert message.time - lab.clock.time() + now < self.armed_until
            assert message.stream_time - WINDOW_S >= self.armed_since - 0.01
        if moving or lab.motor.movement:
            type(self).moves += bool(lab.motor.movement)
            assert not (self.is_halted or self.has_fault)
            assert now < self.armed_until + HOP_S  # the end of a lease shows at the next read
            assert now < self.sound_until + SILENCE_S
        assert not any("lock" in message.model_dump_json(exclude={"locks"}) for message in messages)

    @invariant()
    def the_status_is_true(self):
        self.lab.wait(0.01)
        status = self.lab.status
        assert (status.armed, status.halted) == (self.is_armed, self.is_halted)
        assert (status.locks, status.stopped_by is None) == (len(self.locks), self.is_armed)
        assert ("serial port" in (status.warning or "")) == self.has_fault


class RunPromises(Promises):
    every_stop_needs_the_operator = False

    @initialize(start=st.sampled_from(["armed", "disarmed", "halted"]))
    def start(self, start):
        lab = RunLab(self.folder.entries("decoder")[-1].path, start)
        self.begin(lab, armed=start == "armed", halted=start == "halted")
        lab.wait(6)

    def arm_as_a_person_would(self):
        self.a_program_arms(None, renew=False)


class SessionPromises(Promises):
    every_stop_needs_the_operator = True

    @initialize(armed=st.booleans())
    def start(self, armed):
        root = tempfile.TemporaryDirectory()
        shutil.copytree(self.folder.path, Path(root.name, "p01"))
        setup = Setup(Folder("p01", Path(root.name)), Plan(HANDS), "", serial=("port", 9600))
        self.root, self.is_in_use = root, True
        self.begin(SessionLab(setup), halted=True)
        assert self.lab.begin_use() is None
        if armed:
            self.the_operator_arms()
        self.lab.wait(6)

    def teardown(self):
        super().teardown()
        if hasattr(self, "root"):
            self.root.cleanup()

    def arm_as_a_person_would(self):
        if not self.lab.is_page_open:
            self.the_page_is_closed_or_opened()
        if not self.is_in_use:
            self.the_use_step_is_left_or_entered()
        self.the_operator_arms()

    @rule()
    def the_operator_arms(self):
        may = self.lab.is_page_open and self.is_in_use and not (self.locks or self.has_fault)
        self.expect(self.lab.send(commands.Arm()), may)
        if may:
            self.has_plain_halt = False
            self.become_armed(math.inf)

    @rule()
    def the_operator_arms_while_the_device_is_unplugged(self):
        if not self.has_fault:
            self.the_device_fails_or_is_mended()
        self.the_operator_arms()
        self.the_device_fails_or_is_mended()

    @rule()
    def the_operator_stops(self):
        was_halted = self.is_halted
        self.lab.send(commands.Halt("operator"))
        self.stop(halt=True)
        assert was_halted or self.lab.status.stopped_by == "operator"

    @rule()
    def the_page_is_closed_or_opened(self):
        self.lab.is_page_open = not self.lab.is_page_open
        self.lab.send_heartbeat()
        if not self.lab.is_page_open:
            self.stop(halt=True)

    @rule()
    def the_web_server_hangs_for_a_while(self):
        self.lab.send_heartbeat()
        self.lab.is_controller_hung = True
        self.armed_until = min(self.armed_until, self.lab.clock.now + ATTENDED_S)
        self.lab.wait(ATTENDED_S + HOP_S)
        self.stop(halt=True)
        self.lab.is_controller_hung = False
        self.lab.send_heartbeat()

    @rule()
    def the_use_step_is_left_or_entered(self):
        self.lab.send(commands.ControlRecording("stop"))
        self.is_in_use = not self.is_in_use
        if self.is_in_use:
            assert self.lab.begin_use() is None
        else:
            self.lab.send(commands.EndUse())
            self.stop(halt=True)

    @precondition(lambda self: self.lab.display["recording"] is None)
    @rule()
    def the_operator_starts_therapy(self):
        refusal = self.lab.send(
            commands.StartRecording("therapy", self.lab.folder.new_path("therapy"))
        )
        assert (refusal is None) == self.is_armed
        self.time_passes(0.2, "left")


@pytest.fixture(scope="module")
def practised(tmp_path_factory):
    return practised_folder(tmp_path_factory.mktemp("practised"))


@pytest.mark.parametrize("promises", [RunPromises, SessionPromises])
def test_no_order_of_events_breaks_a_promise(practised, promises):
    machine = type(promises.__name__, (promises,), {"folder": practised, "moves": 0})
    run_state_machine_as_test(machine, settings=settings(max_examples=30, stateful_step_count=25))
    assert machine.moves > 20, "the device must also have moved, or the promises are empty"
