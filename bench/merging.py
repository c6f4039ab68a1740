"""Makes the files for the merge benchmark, and merges one as a plain h5py script would."""
import sys

import h5py
import numpy as np

BASE = 24066880000


def write(path, layout, channels, rows, first="0", stride="1"):
    """Every fifth channel has a value at every tenth pulse. `layout` is ours, aligned, or that of the DAQ."""
    ids = BASE + int(first) + int(stride) * np.arange(int(rows))
    with h5py.File(path, "w") as file:
        if layout == "aligned":
            counts = "lost_messages malformed_messages interruptions gaps missing_pulses undecodable_values".split()
            report = {"rows": len(ids), "complete": 1, "reason": "", **dict.fromkeys(counts, 0)}
            asked = {"start_pulse_id": ids[0], "stop_pulse_id": ids[-1], "pulse_id_step": 1, "layout": layout}
            file.create_group("acquisition").attrs.update(format_version=1, state="closed", **asked, **report)
            stream = file.create_group("acquisition/streams/0")
            stream.attrs.update(address="tcp://127.0.0.1:9999", transport="replay", step=1, **report)
            stream["pulse_id"], stream["timestamp"] = ids, ids * 70_000_000
        for number in range(int(channels)):
            present = ids % (10 if number % 5 == 4 else 1) == 0
            columns = {"pulse_id": ids * present, "timestamp": ids * 70_000_000 * present, "data": (ids * 0.5 * present)[:, None]}
            if layout == "aligned":
                columns["is_data_present"] = present.astype("u1")
            for name, column in columns.items():
                values = column if layout == "aligned" else column[present]
                file.create_dataset(f"data/C{number}/{name}", data=values, chunks=(min(4096, len(values)), *values.shape[1:]))


def merge(path, output):
    with h5py.File(path) as file, h5py.File(output, "w") as merged:
        for name, group in file["data"].items():
            present = group["is_data_present"][:] != 0
            for column in ("data", "pulse_id", "timestamp", "is_data_present"):
                merged[f"data/{name}/{column}"] = group[column][:][present]


{"write": write, "merge": merge}[sys.argv[1]](*sys.argv[2:])
