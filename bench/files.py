"""What the benchmark asks of h5py: to verify a file, to time reads of it, and to time the reference codec."""
import statistics
import sys
import timeit

import bitshuffle
import bitshuffle.h5
import h5py
import numpy as np

from loads import VARIANTS, values


def check(file, load, first, count):
    ids = first + np.arange(count)
    variants = [values(load, variant) for variant in range(VARIANTS)]
    for name in variants[0] if count else []:
        group = file["data"][name]
        expected = np.stack([variant[name] for variant in variants])
        assert (group["pulse_id"][:count] == ids).all() and group["is_data_present"][:count].all(), name
        step = max(1, 2**22 // expected[0].nbytes)
        for row in range(0, count, step):
            rows = slice(row, min(count, row + step))
            assert np.array_equal(group["data"][rows], expected[ids[rows] % VARIANTS]), (name, row)
    return len(variants[0])


def verify(path, load, first, count):
    """Every value, and no row more."""
    with h5py.File(path, "r") as file:
        assert check(file, load, int(first), int(count)) == len(file["data"])
        assert all(len(group["data"]) == int(count) for group in file["data"].values())
    print(count)


def survivors(path, load, first):
    """Verifies the rows that a killed writer had flushed, and prints their number."""
    with h5py.File(path, "r") as file:
        count = len(file["acquisition/streams/0/pulse_id"])
        check(file, load, int(first), count)
    print(count)


def median_ms(action, repeat):
    return 1000 * statistics.median(timeit.repeat(action, number=1, repeat=repeat))


def read(path):
    """Opens the first channel's data and reads one frame, or all of a scalar."""
    with h5py.File(path, "r") as file:
        name = f"data/{next(iter(file['data']))}/data"
        rows = len(file[name]) // 2 if file[name].ndim == 3 else slice(None)
        print(median_ms(lambda: file[name][rows], 500))


def codec(path):
    """Saves a camera frame, and prints the times to compress and decompress it, and its compressed size."""
    frame = values("camera", 0)["CAMERA"]
    frame.tofile(path)
    packed = bitshuffle.compress_lz4(frame)
    decode = median_ms(lambda: bitshuffle.decompress_lz4(packed, frame.shape, frame.dtype), 200)
    print(median_ms(lambda: bitshuffle.compress_lz4(frame), 200), decode, len(packed))


{"verify": verify, "survivors": survivors, "read": read, "codec": codec}[sys.argv[1]](*sys.argv[2:])
