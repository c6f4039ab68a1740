"""Prints what silx makes of each file's /entry: its fields, its plots, and the plot that a viewer opens."""
import json
import re
import sys

import h5py
import hdf5plugin  # Registers the bitshuffle filter.
from silx.io import nxdata


def entry(file):
    fields, plots = {}, {}

    def walk(group):
        assert group.attrs["NX_class"].startswith("NX")
        assert all(re.fullmatch(r"[a-zA-Z_]\w{0,62}", name, re.ASCII) for name in group), list(group)
        if group.attrs["NX_class"] == "NXdata":
            plot = nxdata.NXdata(group)
            assert plot.is_valid, plot.issues
            kind = next(kind for kind in ["curve", "image", "stack"] if getattr(plot, f"is_{kind}"))
            firsts = plot.signal[()].reshape(len(plot.signal), -1)[:, 0]
            plots[group.name] = [plot.title, kind, plot.axes[0][()], firsts]
            return
        for name, item in group.items():
            if isinstance(item, h5py.Group):
                walk(item)
            else:
                fields[f"{group.name}/{name}"] = [item[()], dict(item.attrs)]

    walk(file["entry"])
    opens = nxdata.get_default(file)
    problems = list(file["entry"].attrs.get("template_problems", []))
    return {"fields": fields, "plots": plots, "opens": opens and opens.group.name, "problems": problems}


found = [entry(h5py.File(path, "r")) for path in sys.argv[1:]]
print(json.dumps(found, default=lambda value: value.decode() if isinstance(value, bytes) else value.tolist()))
