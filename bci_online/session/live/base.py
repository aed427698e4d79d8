"""What the live processes of `session` and `serve` share: commands, a headset and a decoder."""

import logging
import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Generic, TypeVar

from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import Decoder
from bci_online.decoding.settings import is_network, is_user_classifier
from bci_online.errors import InputError
from bci_online.headset.link import Block
from bci_online.live.arming import Arming
from bci_online.live.loaded import LoadedDecoder, load, with_timeout
from bci_online.live.loop import LiveLoop
from bci_online.live.memory import share_one_heap
from bci_online.live.numbering import SequenceNumbers
from bci_online.live.service import Service
from bci_online.messages import Message, to_frame
from bci_online.session.live.connection import HeadsetConnection
from bci_online.session.setup import Setup
from bci_online.session.updates import Reply, SendUpdate
from bci_online.transport.osc import osc_output
from bci_online.transport.publisher import Publisher

CommandT = TypeVar("CommandT")


class BaseLiveProcess(ABC, Generic[CommandT]):
    """Runs the live loop, and carries out the controller's commands between its reads.

    A command comes with a number, which its reply repeats, or with None if only a refusal needs a
    reply.
    """

    def __init__(
        self,
        setup: Setup,
        arming: Arming,
        publisher: Publisher,
        send_update: SendUpdate,
        resources: ExitStack,
    ) -> None:
        self.loop = LiveLoop()
        self.arming = arming
        self._publisher = publisher
        self._send_update = send_update
        self._sequence_numbers = SequenceNumbers()  # they run on from one decoder to the next
        self._trust = setup.trust
        self._max_delay_s = setup.max_delay_s
        decoding = setup.plan.decoding
        requirements = replace(setup.requirements, eog=decoding.eog, keep=decoding.channels)
        self._connection = HeadsetConnection(
            self.loop, requirements, send_update, setup.max_delay_s
        )
        self._outputs = [resources.enter_context(osc_output(*setup.osc))] if setup.osc else []
        self._pending: queue.SimpleQueue[tuple[int | None, CommandT] | None] = queue.SimpleQueue()
        self._loaded: LoadedDecoder | None = None

    def receive(self, incoming: Iterator[tuple[int | None, CommandT]]) -> None:
        """Take commands until the pipe closes, and then halt. Run this in a separate thread."""
        for number, command in incoming:
            if self._is_urgent(command):
                self.answer(number, command)
            else:
                self._pending.put((number, command))
        self.arming.halt("page")  # the controller has gone
        self._pending.put(None)

    def answer(self, number: int | None, command: CommandT) -> None:
        """Carry out one command, and send its reply."""
        try:
            reply = Reply(number, text=self._execute(command))
        except InputError as error:
            reply = Reply(number, error.cause)
        if number is not None or reply.refusal:
            self._send_update(reply)

    def between_reads(self) -> bool:
        """Carry out the commands that are waiting. Returns False when the process is to end."""
        has_changed = not self._pending.empty()
        while not self._pending.empty():
            if (numbered := self._pending.get()) is None:
                return False
            self.answer(*numbered)
        if self._connection.has_just_connected():
            self._start_decoding()
            has_changed = True
        self._after_read(has_changed=has_changed)
        return True

    def take_requests(self, setup: Setup, resources: ExitStack) -> Callable[[], bool]:
        """Open any socket for programs' requests. Returns a check that raises if it has failed."""
        return lambda: True

    def close(self) -> None:
        self._stop_decoding()
        self._connection.close()

    @abstractmethod
    def _is_urgent(self, command: CommandT) -> bool:
        """Whether the command is carried out as it arrives, without waiting for the read to end."""

    @abstractmethod
    def _execute(self, command: CommandT) -> str | None:
        """Carry out a command. Returns any remark for the reply; raises InputError to refuse."""

    @abstractmethod
    def _after_read(self, *, has_changed: bool) -> None:
        """Do the work that follows each read. `has_changed` follows a command or a new headset."""

    def _lead_in(self) -> Sequence[Block]:
        """Recent signal for a new decoder to warm up on. With none, it waits for a window."""
        return ()

    def _load(self, decoder: Path | Calibration | None) -> LoadedDecoder | None:
        if isinstance(decoder, Calibration):
            calibration = with_timeout(decoder)
            return LoadedDecoder(calibration, Decoder(calibration))
        return load(decoder, self._trust) if decoder else None

    def _start_decoding(self) -> Service | None:
        """Restart the loaded decoder, keeping its threshold. Returns None if it fits no headset."""
        loaded = self._loaded
        link = self._connection.link
        if not (loaded and link and loaded.calibration.fits(link.channels)):
            if self.loop.service:
                self._stop_decoding()
            return None
        threshold = loaded.decoder.threshold if loaded.calibration.self_paced else None
        decoder = Decoder(loaded.calibration, rate=link.stream.rate, threshold=threshold)
        self._loaded = loaded = replace(loaded, decoder=decoder)
        with self.arming.mutex:
            if service := self.loop.service:
                service.switch_to(loaded, self._lead_in())
            else:
                self.loop.service = service = Service(
                    loaded,
                    self._publisher,
                    self.arming,
                    max_delay_s=self._max_delay_s,
                    sequence_numbers=self._sequence_numbers,
                )
                service.device_outputs += self._outputs
                if lead_in := self._lead_in():
                    service.warm_up(link, lead_in)
        return service

    def _stop_decoding(self) -> None:
        with self.arming.mutex:
            if self.loop.service:
                self.loop.service.close()
            self.loop.service = None

    def _publish(self, message: Message) -> None:
        """Number and send a message that does not come from the decoder's service."""
        message = self._sequence_numbers(message)
        self._publisher.send(to_frame(message))
        for output in self._outputs:
            output(message)


def run_live_process(
    process_class: Callable[[Setup, Publisher, SendUpdate, ExitStack], BaseLiveProcess[CommandT]],
    incoming: Iterator[tuple[int | None, CommandT]],
    send_update: SendUpdate,
    setup: Setup,
) -> None:
    """Set the process up, reply whether that worked, and run its loop until the pipe closes."""
    share_one_heap()
    # Clients see each state and each device's fault in `status` for as long as it lasts. Logged,
    # these would become notices that outlive their cause.
    for module in ("status", "arming"):
        logging.getLogger(f"bci_online.live.{module}").disabled = True
    if is_user_classifier(setup.plan.decoding.method) or setup.trust:
        import_module("skops.io")  # it takes seconds, which the loop cannot spare later
    if is_network(setup.plan.decoding.method):
        import_module("onnx")
        import_module("onnxruntime")
    with ExitStack() as stack:
        try:
            publisher = stack.enter_context(Publisher(setup.bind))
            process = process_class(setup, publisher, send_update, stack)
            stack.callback(process.close)
            check = process.take_requests(setup, stack)
        except InputError as error:
            send_update(Reply(0, str(error)))
            return
        send_update(Reply(0))
        threading.Thread(target=process.receive, args=[incoming], daemon=True).start()
        process.loop.run(lambda: check() and process.between_reads())
