"""A PUSH source that costs next to nothing: it speaks ZMTP 3.0 itself, and sends bytes that it prepared once.

source.py LOAD PORT serves one client. Each line "FIRST COUNT RATE" on standard input sends a burst, at a rate of 0
as fast as it is taken. It prints when the burst began and ended, in milliseconds since the epoch.
"""
import json
import socket
import struct
import sys
import time

import bitshuffle
import numpy as np

from loads import VARIANTS, values


def frame(body, more=True):
    return (struct.pack(">BB", more, len(body)) if len(body) < 256 else struct.pack(">BQ", 2 | more, len(body))) + body


def prepare(load, variant):
    compression = "bitshuffle_lz4" if load == "camera_lz4" else "none"
    channels = values(load, variant)
    header = [
        {"name": name, "type": array.dtype.name, "shape": array.shape[::-1], "compression": compression}
        for name, array in channels.items()
    ]
    bodies = [json.dumps({"htype": "bsr_d-1.1", "channels": header}).encode()]
    for array in channels.values():
        if compression == "none":
            bodies.append(array.tobytes())
        else:
            bodies.append(struct.pack(">QI", array.nbytes, 8192) + bitshuffle.compress_lz4(array).tobytes())
        bodies.append(struct.pack("<qq", int(time.time()), variant))
    return b"".join(frame(body, index < len(bodies) - 1) for index, body in enumerate(bodies))


def noisy(pulse, sec, ns):
    """The scalars, with new values at each pulse, and each with a timestamp of its own up to a millisecond later."""
    random = np.random.default_rng(pulse)
    message = bytearray(prepared[0])
    layout = np.dtype([("", "V2"), ("value", "<f8"), ("", "V2"), ("sec", "<i8"), ("ns", "<i8")])
    channels = np.frombuffer(message, layout, offset=len(message) - 1000 * layout.itemsize)
    channels["value"] = random.normal(size=1000)
    channels["sec"], channels["ns"] = divmod(sec * 10**9 + ns + random.integers(10**6, size=1000), 10**9)
    return message


def accept(port):
    with socket.create_server(("127.0.0.1", port)) as server:
        print("listening", flush=True)
        client = server.accept()[0]
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.sendall(b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0"))
    client.recv(64, socket.MSG_WAITALL)
    ready = b"\x05READY\x0bSocket-Type" + struct.pack(">I", 4) + b"PUSH"
    client.sendall(bytes([4, len(ready)]) + ready)
    client.recv(256)
    print("connected", flush=True)
    return client


prepared = [prepare(sys.argv[1], variant) for variant in range(VARIANTS)]
client = accept(int(sys.argv[2]))
for line in sys.stdin:
    first, count, rate = map(int, line.split())
    began = time.time()
    for index in range(count):
        if rate:
            time.sleep(max(0, began + index / rate - time.time()))
        sec, ns = divmod(time.time_ns(), 10**9)
        header = {"htype": "bsr_m-1.1", "pulse_id": first + index, "global_timestamp": {"sec": sec, "ns": ns}, "hash": "1"}
        client.sendall(frame(json.dumps(header).encode()))
        client.sendall(noisy(first + index, sec, ns) if sys.argv[1] == "noisy" else prepared[(first + index) % VARIANTS])
    print("sent", first, 1000 * began, 1000 * time.time(), flush=True)
