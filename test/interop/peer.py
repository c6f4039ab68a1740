"""The other side of the interop tests: pyzmq, h5py, lz4 and bitshuffle, and none of this project's code."""
import base64
import json
import random
import socket
import struct
import sys

import bitshuffle
import bitshuffle.h5
import h5py
import lz4.block
import numpy as np
import zmq


def read(path):
    """Prints every dataset and the report. Numbers go as base64, so that they stay exact."""
    found = {}

    def visit(name, item):
        if not isinstance(item, h5py.Dataset):
            return
        value = item[()]
        entry = {"shape": item.shape, "dtype": item.dtype.str, "filtered": item.id.get_create_plist().get_nfilters() > 0}
        if item.dtype.kind in "OS":
            entry["text"] = [text.decode() for text in np.ravel(value)]
        else:
            entry["bytes"] = base64.b64encode(value.tobytes()).decode()
        found[name] = entry

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        report = dict(file["acquisition"].attrs) if "acquisition" in file else {}
        parts = [part["acquisition/streams/0/pulse_id"][:].tolist() for part in file.get("parts", {}).values()]
    print(json.dumps({"datasets": found, "report": report, "parts": parts}, default=lambda number: number.item()))


def chunk(path, name, row):
    with h5py.File(path, "r") as file:
        print(json.dumps(base64.b64encode(file[name].id.read_direct_chunk((int(row), 0))[1]).decode()))


def edit(path):
    """Removes and adds links in /data at random, as a user might, and checks that HDF5 finds each again."""
    with h5py.File(path, "a") as file:
        data, dice = file["data"], random.Random(1)
        names = set(data)
        for _ in range(1500):
            name = f"C{dice.randrange(10007)}"
            if name in names:
                del data[name]
            else:
                data.create_group(name)
            names ^= {name}
        assert sorted(data) == sorted(names) and all(name in data for name in names)


def touch(path):
    """Opens a file for writing, and prints whether that was allowed."""
    try:
        h5py.File(path, "a").close()
        print("true")
    except OSError:
        print("false")


def send(port, capture):
    out = zmq.Context().socket(zmq.PUSH)
    out.bind(f"tcp://127.0.0.1:{port}")
    for line in open(capture):
        out.send_multipart([base64.b64decode(frame) for frame in json.loads(line)["frames"]])
    out.close()
    out.context.term()


def receive(address, count):
    source = zmq.Context().socket(zmq.PULL)
    source.connect(address)
    print(json.dumps([[base64.b64encode(frame).decode() for frame in source.recv_multipart()] for _ in range(int(count))]))


def codec(path):
    """Checks our frames against the raw bytes, and prints the reference libraries' frames for the same."""
    theirs = []
    for case in json.load(open(path)):
        raw, ours = base64.b64decode(case["raw"]), base64.b64decode(case["ours"])
        if case["compression"] == "lz4":
            assert lz4.block.decompress(ours) == raw
            frame = struct.pack(">I", len(raw)) + lz4.block.compress(raw, store_size=False)
        else:
            array = np.frombuffer(raw, f"u{case['width']}")
            decoded = bitshuffle.decompress_lz4(np.frombuffer(ours[12:], "u1"), array.shape, array.dtype, 8192 // array.itemsize)
            assert decoded.tobytes() == raw, case["width"]
            header = struct.pack(">QI", len(raw), case["block"] * array.itemsize)
            frame = header + bitshuffle.compress_lz4(array, case["block"]).tobytes()
        theirs.append(base64.b64encode(frame).decode())
    print(json.dumps(theirs))


def listen(path):
    """A notify socket, as systemd has. It prints each notice."""
    notify = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    notify.bind(path)
    print("listening", flush=True)
    while True:
        print(json.dumps(notify.recv(4096).decode()), flush=True)


globals()[sys.argv[1]](*sys.argv[2:])
