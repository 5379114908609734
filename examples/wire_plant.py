"""A plant in plain pyzmq. Start `streamcfsa estimator` and `streamcfsa forecaster` beside it."""

import json
import math
import struct
import sys
import uuid

import zmq

plant, forecaster = sys.argv[1:] or ["tcp://127.0.0.1:7701", "tcp://127.0.0.1:7703"]
context, run = zmq.Context(), uuid.uuid4().hex
context.setsockopt(zmq.LINGER, 2000)
out, acks = context.socket(zmq.XPUB), context.socket(zmq.SUB)
out.setsockopt(zmq.XPUB_VERBOSE, 1)
out.bind(plant)
acks.subscribe("ack/1")
acks.connect(forecaster)


def send(topic, header, *arrays):
    out.send_multipart([topic, json.dumps({"run": run, **header}).encode(), *arrays])


for seq in range(600):
    # Wait for the answer to the last state (-1: ready), and tell each newcomer of the run.
    while not (acks.poll(50) and json.loads(acks.recv_multipart()[1])["seq"] == seq - 1):
        if out.poll(0) and out.recv().startswith(b"\x01start"):
            send(b"start/1", {"channels": 2, "mode": "lockstep"})
    values = struct.pack("<2d", math.sin(math.tau * seq / 37.5), math.cos(math.tau * seq / 37.5))
    send(b"state/1", {"seq": seq, "values": {"frame": 2}}, values)
send(b"stop/1", {"node": "plant", "seq": seq, "samples": seq + 1})
context.destroy()
