"""Print each forecast of the first channel, in plain pyzmq, until the run ends."""

import json
import struct
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe("forecast/1")
socket.subscribe("stop/1")
socket.connect(sys.argv[1] if sys.argv[1:] else "tcp://127.0.0.1:7703")

while (frames := socket.recv_multipart())[0] != b"stop/1":
    header = json.loads(frames[1])
    # Row 0 is the first horizon, by default the next sample.
    (value,) = struct.unpack_from("<d", frames[header["values"]["frame"]])
    print(header["seq"], value, flush=True)
