"""What the live processes of `session` and of `serve` share: orders, a headset and a decoder."""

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
from bci_online.session.live.connection import HeadsetConnection
from bci_online.session.setup import Setup
from bci_online.session.updates import Reply, SendUpdate
from bci_online.transport.osc import osc_output
from bci_online.transport.publisher import Publisher

CommandT = TypeVar("Order")


class BaseLiveProcess(ABC, Generic[CommandT]):
    """Orders come with a number, which their reply repeats; or with None, for no reply."""

    def __init__(
        self,
        setup: Setup,
        arming: Arming,
        publisher: Publisher,
        send_update: SendUpdate,
        resources: ExitStack,
    ) -> None:
        self.loop, self.arming = LiveLoop(), arming
        self._publisher, self._send_update, self._sequence_numbers = (
            publisher,
            send_update,
            SequenceNumbers(),
        )
        self._trust, self._max_delay_s = setup.trust, setup.max_delay_s
        decoding = setup.plan.decoding
        requirements = replace(setup.requirements, eog=decoding.eog, keep=decoding.channels)
        self._connection = HeadsetConnection(
            self.loop, requirements, send_update, setup.max_delay_s
        )
        self._outputs = [resources.enter_context(osc_output(*setup.osc))] if setup.osc else []
        self._waiting: queue.SimpleQueue[tuple[int | None, CommandT] | None] = queue.SimpleQueue()
        self._loaded: LoadedDecoder | None = None

    def receive(self, incoming: Iterator[tuple[int | None, CommandT]]) -> None:
        """In a thread of its own."""
        for number, command in incoming:
            if self._is_urgent(command):
                self.answer(number, command)
            else:
                self._waiting.put((number, command))
        self.arming.halt("page")  # whoever gave the orders has gone
        self._waiting.put(None)

    def answer(self, number: int | None, command: CommandT) -> None:
        try:
            reply = Reply(number, text=self._execute(command))
        except InputError as error:
            reply = Reply(number, error.cause)
        if number is not None or reply.refusal:
            self._send_update(reply)

    def between_reads(self) -> bool:
        """Gives whether the process goes on."""
        has_changed = not self._waiting.empty()
        while not self._waiting.empty():
            if (numbered := self._waiting.get()) is None:
                return False
            self.answer(*numbered)
        if self._connection.has_just_connected():
            self._start_decoding()
            has_changed = True
        self._after_read(has_changed=has_changed)
        return True

    def close(self) -> None:
        self._stop_decoding()
        self._connection.close()

    @abstractmethod
    def _is_urgent(self, command: CommandT) -> bool:
        """Whether it is carried out at once, and not between two reads."""

    @abstractmethod
    def _execute(self, command: CommandT) -> str | None:
        """Gives anything to say in the reply. Raises InputError with a refusal."""

    @abstractmethod
    def _after_read(self, *, has_changed: bool) -> None:
        """After each read."""

    def _lead_in(self) -> Sequence[Block]:
        """Signal on which a new decoder warms up at once. Without any, it starts afresh."""
        return ()

    def _load(self, decoder: Path | Calibration | None) -> LoadedDecoder | None:
        if isinstance(decoder, Calibration):
            return LoadedDecoder(calibration := with_timeout(decoder), Decoder(calibration))
        return load(decoder, self._trust) if decoder else None

    def _start_decoding(self) -> Service | None:
        """Afresh, but for any threshold that has been set. None if no decoder fits the headset."""
        loaded, link = self._loaded, self._connection.link
        if not (loaded and link and loaded.calibration.fits(link.channels)):
            if self.loop.service:
                self._stop_decoding()
            return None
        threshold = loaded.decoder.threshold if loaded.calibration.self_paced else None
        decoder = Decoder(loaded.calibration, rate=link.stream.rate, threshold=threshold)
        self._loaded = loaded = replace(loaded, decoder=decoder)
        with self.arming.lock:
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
        with self.arming.lock:
            if self.loop.service:
                self.loop.service.close()
            self.loop.service = None


def run_live_process(
    make: Callable[[ExitStack], tuple[BaseLiveProcess[CommandT], Callable[[], bool]]],
    incoming: Iterator[tuple[int | None, CommandT]],
    send_update: SendUpdate,
    setup: Setup,
) -> None:
    """`make` gives the station, and a check that raises if the process must not go on."""
    share_one_heap()
    # Clients are told each state and each device's fault for as long as it lasts, and no longer.
    for module in ("status", "arming"):
        logging.getLogger(f"bci_online.live.{module}").disabled = True
    if is_user_classifier(setup.plan.decoding.method) or setup.trust:
        import_module("skops.io")  # it takes seconds, which the loop cannot spare later
    if is_network(setup.plan.decoding.method):
        import_module("onnx"), import_module("onnxruntime")
    with ExitStack() as stack:
        try:
            process, check = make(stack)
        except InputError as error:
            send_update(Reply(0, str(error)))
            return
        send_update(Reply(0))
        threading.Thread(target=process.receive, args=[incoming], daemon=True).start()
        process.loop.run(lambda: check() and process.between_reads())
