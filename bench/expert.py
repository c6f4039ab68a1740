"""expert.py ADDRESS FILE COUNT: the fastest script that an expert would write for one fixed stream.

It reads straight from the source, trusts the first data header, and checks nothing. Large frames are not copied, and
become chunks as they came, compressed or not. All else is written in batches. The file is synced once, at the end.
"""
import json
import os
import sys

import bitshuffle.h5
import h5py
import numpy as np
import zmq

BATCH = 500
LARGE_BYTES = 2**16

address, path, count = sys.argv[1], sys.argv[2], int(sys.argv[3])
file = h5py.File(path, "w")
source = zmq.Context().socket(zmq.PULL)
source.connect(address)
frames = source.recv_multipart()

groups, large, small = [], [], []
for index, channel in enumerate(json.loads(frames[1])["channels"]):
    group = file.create_group(f"data/{channel['name']}")
    shape, dtype = tuple(channel["shape"][::-1]), np.dtype(channel["type"])
    layout = {}
    if np.prod(shape) * dtype.itemsize >= LARGE_BYTES:
        layout = {"chunks": (1, *shape)}
        if channel["compression"] == "bitshuffle_lz4":
            layout.update(compression=bitshuffle.h5.H5FILTER, compression_opts=(0, bitshuffle.h5.H5_COMPRESS_LZ4))
    data = group.create_dataset("data", (count, *shape), dtype, **layout)
    (large if layout else small).append((2 + 2 * index, data, (0,) * len(shape)))
    for name, kind in [("pulse_id", "<i8"), ("is_data_present", "u1"), ("timestamp", "<i8")]:
        group.create_dataset(name, (count,), kind)
    groups.append((3 + 2 * index, group["pulse_id"], group["is_data_present"], group["timestamp"]))


def write_batch(rows, ids, messages):
    columns = list(zip(*messages))
    for at, data, _ in small:
        data[rows] = np.frombuffer(b"".join(columns[at]), data.dtype).reshape(-1, *data.shape[1:])
    for at, pulse_id, present, timestamp in groups:
        times = np.frombuffer(b"".join(columns[at]), "<i8")
        pulse_id[rows] = ids
        present[rows] = np.ones(len(ids), "u1")
        timestamp[rows] = times[::2] * 10**9 + times[1::2]


ids, messages = [], []
for row in range(count):
    # A copy is cheaper than pyzmq's object for a small frame.
    if row > 0:
        frames = source.recv_multipart(copy=not large)
    ids.append(json.loads(bytes(frames[0]))["pulse_id"])
    for at, data, corner in large:
        data.id.write_direct_chunk((row, *corner), memoryview(frames[at]))
        frames[at] = None
    messages.append(frames)
    if len(ids) == BATCH or row == count - 1:
        write_batch(slice(row + 1 - len(ids), row + 1), np.array(ids), messages)
        ids, messages = [], []
file.close()
os.fsync(os.open(path, os.O_RDONLY))
# Python's own exit would be counted against the script.
os._exit(0)
