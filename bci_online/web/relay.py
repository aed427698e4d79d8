"""Carrying the service's messages and the recorder's prompts from ZeroMQ to the WebSockets."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import zmq
import zmq.asyncio
from pydantic import ValidationError

from bci_online.cues.prompt import Prompt, prompt_endpoint
from bci_online.eeg.scalp import scalp_position
from bci_online.messages import Status
from bci_online.transport.subscriber import Subscriber
from bci_online.web.hub import Hub

_TICK_S = 0.5


async def relay_messages(subscriber: Subscriber, games: Hub, pages: Hub | None = None) -> None:
    async for message in subscriber:
        text = message.model_dump_json()
        games.publish(message.topic, text)
        if pages:
            pages.publish(
                message.topic, _with_head_map(message) if isinstance(message, Status) else text
            )


async def relay_prompts(port: int, pages: Hub) -> None:
    with zmq.asyncio.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.conflate = True
        socket.subscribe("")
        socket.connect(prompt_endpoint(port))
        while True:
            with suppress(ValidationError):  # some other program holds the port
                prompt = Prompt.model_validate_json(await socket.recv())
                pages.publish(prompt.topic, _with_head_map(prompt))


async def send_ticks(pages: Hub) -> None:
    """A hidden tab's timers may run only once a minute, but a message still wakes it."""
    while True:
        pages.publish("tick", json.dumps({"topic": "tick"}))
        await asyncio.sleep(_TICK_S)


def with_positions(qualities: Mapping[str, str]) -> list[dict[str, Any]]:
    """Each channel with its quality, and its position on the head if its name gives one."""
    positions = {name: position for name in qualities if (position := scalp_position(name))}
    if len(positions) < len(qualities) / 2:
        positions = {}  # another naming scheme: BioSemi's C3 is the third of bank C
    return [
        {"name": name, "quality": quality, "position": positions.get(name)}
        for name, quality in qualities.items()
    ]


def _with_head_map(message: Status | Prompt) -> str:
    """The message as JSON, with `electrodes` for the map of the head in place of `channels`."""
    electrodes = with_positions(message.channels)
    return json.dumps(message.model_dump(exclude={"channels"}) | {"electrodes": electrodes})
