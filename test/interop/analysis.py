"""What an analyst's own tools make of our files: hdf5plugin and the manual's recipe. It also makes DAQ files."""
import json
import re
import sys

import h5py
import hdf5plugin
import numpy as np


def frames(path, name):
    """Prints each row's sum, as hdf5plugin decodes it, and the length of its stored chunk."""
    with h5py.File(path, "r") as file:
        data = file[name]
        print(json.dumps([[int(row.sum()), len(data.id.read_direct_chunk((at, 0))[1])] for at, row in enumerate(data)]))


def follow(manual, path, channel):
    recipe = {}
    exec(re.findall(r"```python\n(.*?)```", open(manual).read(), re.S)[-1], recipe)
    for pulse_id, value in recipe["follow"](path, channel):
        print(json.dumps([int(pulse_id), value.tolist()]), flush=True)


def daq(path):
    """Channels at the root with their own pulses, booleans, and things that are no channels."""
    with h5py.File(path, "w") as file:
        file["FLAG/data"], file["FLAG/pulse_id"] = np.array([True, False, True]), [10, 11, 13]
        file["FLAG/meta/gain"] = [1, 2]
        file.create_dataset("CAM/data", data=np.ones((2, 64, 64), "u2"), chunks=(1, 64, 64), **hdf5plugin.Bitshuffle())
        file["CAM/pulse_id"] = np.array([[12], [13]], "u8")
        file["general/user"], file["file_create_date"], file["STUB/data"] = "p10000", [1], [1]


globals()[sys.argv[1]](*sys.argv[2:])
