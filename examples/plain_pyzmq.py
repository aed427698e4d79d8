"""Commands through pyzmq alone, without the bci_online package.

python examples/plain_pyzmq.py [ENDPOINT]
"""

import json
import sys
import time

import zmq

SILENCE_MS = 1500
MAX_AGE_S = 0.5  # compares two clocks: on another machine, keep them in step with NTP

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe("command ")  # subscriptions are prefixes, hence the space
socket.subscribe("status ")
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")

state = None
while True:
    if not socket.poll(SILENCE_MS):
        if state != "silence":
            print("stop: silence", flush=True)
        state = "silence"
        continue
    topic, body = socket.recv_string().split(" ", 1)
    message = json.loads(body)
    if time.time() - message["time"] > MAX_AGE_S:
        continue
    if topic == "command":
        print("command:", message["label"], flush=True)
        continue
    reported = message["state"] if message.get("armed", True) else "disarmed"
    if reported != state:
        state = reported
        print("ready" if state == "decoding" else f"stop: {state}", flush=True)
