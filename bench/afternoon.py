"""The best that a user could write in an afternoon: one process, batched rows, and direct chunk writes.

afternoon.py ADDRESS FILE COUNT keep|decode. It writes the same datasets as the writer, but has no buffer, no REST,
no flushing, no fsync, and takes it on trust that the channels never change and always have data.
"""
import json
import sys

import bitshuffle
import bitshuffle.h5
import h5py
import numpy as np
import zmq

BATCH = 500
address, path, count, keep = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4] == "keep"


def create(file, channel):
    shape = tuple(channel["shape"][::-1])
    group = file.create_group(f"data/{channel['name']}")
    large = np.prod(shape) > 100_000
    packed = {"compression": 32008, "compression_opts": (0, 2)} if keep else {}
    group.create_dataset("data", (count, *shape), channel["type"], chunks=(1 if large else min(count, BATCH), *shape), **packed)
    for name, dtype in ("pulse_id", "i8"), ("is_data_present", "u1"), ("timestamp", "i8"):
        group.create_dataset(name, (count,), dtype, chunks=(min(count, BATCH),))
    return {**channel, **group, "large": large}


def write_frame(channel, row, value):
    data = channel["data"]
    if channel["compression"] != "none" and not keep:
        value = bitshuffle.decompress_lz4(np.frombuffer(value, "u1")[12:], data.shape[1:], data.dtype)
    data.id.write_direct_chunk((row, 0, 0), value)


def write_batch(channels, first, ids, batch):
    rows = slice(first, first + len(ids))
    columns = list(zip(*batch))
    for index, channel in enumerate(channels):
        data = channel["data"]
        if not channel["large"]:
            data[rows] = np.frombuffer(b"".join(columns[2 * index]), data.dtype).reshape(-1, *data.shape[1:])
        stamps = np.frombuffer(b"".join(columns[2 * index + 1]), "i8").reshape(-1, 2)
        channel["timestamp"][rows] = stamps[:, 0] * 10**9 + stamps[:, 1]
        channel["pulse_id"][rows] = ids
        channel["is_data_present"][rows] = np.ones(len(ids), "u1")


source = zmq.Context().socket(zmq.PULL)
source.rcvhwm = 32
source.connect(address)
with h5py.File(path, "w") as file:
    channels, ids, batch, large = None, [], [], False
    for row in range(count):
        main, header, *frames = source.recv_multipart(copy=not large)
        channels = channels or [create(file, channel) for channel in json.loads(bytes(header))["channels"]]
        large = channels[0]["large"]
        if large:
            write_frame(channels[0], row, frames[0])
            frames = [None, bytes(frames[1])]
        ids.append(json.loads(bytes(main))["pulse_id"])
        batch.append(frames)
        if len(ids) == BATCH or row == count - 1:
            write_batch(channels, row + 1 - len(ids), np.array(ids), batch)
            ids, batch = [], []
