"""Writes files in the manner of other programs, and compares what h5py reads from them and from a merged file."""
import json
import sys

import h5py
import hdf5plugin
import numpy as np

TYPES = [order + code for order in "<>" for code in "i1 u1 i2 u2 i4 u4 i8 u8 f4 f8".split()]
ODD_TYPES = {
    "bool": bool,
    "unsigned_bool": h5py.enum_dtype({"FALSE": 0, "TRUE": 1}, "u1"),
    "enum8": h5py.enum_dtype({"BAD": -1, "OFF": 0, "ON": 1}, "i1"),
    "enum32": h5py.enum_dtype({"LOW": -70000, "HIGH": 70000}, "i4"),
    "enum_big": h5py.enum_dtype({"A": 1, "B": 258}, ">u2"),
    "text": h5py.string_dtype(),
    "fixed": "S6",
    "half": "f2",
    "complex": "c8",
    "pair": [("x", "f4"), ("y", "i2")],
}
SHAPES = [(), (1,), (3,), (2, 8), (5, 3, 2)]
FILTERS = {
    "none": {},
    "gzip": {"compression": "gzip", "shuffle": True, "fletcher32": True},
    "bitshuffle_lz4": dict(hdf5plugin.Bitshuffle()),
    "bitshuffle": dict(hdf5plugin.Bitshuffle(cname="none")),
    "bitshuffle_zstd": dict(hdf5plugin.Bitshuffle(cname="zstd")),
    "lzf": {"compression": "lzf"},
}
COMMON_FILTERS = ["none", "gzip", "bitshuffle_lz4"] * 4
ROWS = 23


def values_of(random, kind, dtype, shape):
    members = h5py.check_enum_dtype(dtype)
    if members:
        return random.choice(list(members.values()), shape).astype(dtype)
    if kind in ("text", "fixed"):
        return random.choice([b"", b"a b ", "größe".encode()[:6], b"sixsix"], shape).astype(dtype)
    if kind == "bool":
        return random.random(shape) < 0.5
    return np.frombuffer(random.bytes(int(np.prod(shape)) * dtype.itemsize), dtype).reshape(shape)


def write(path, seed, count):
    """Prints each channel's name, and whether it is of the kinds that the manual says are read."""
    random = np.random.default_rng(int(seed))
    pick = lambda choices: choices[random.integers(len(choices))]
    promised = {}
    with h5py.File(path, "w") as file:
        for number in range(int(count)):
            kind, shape = pick(TYPES + list(ODD_TYPES) + ["bool"]), pick(SHAPES)
            how = "none" if kind == "text" else pick(list(FILTERS) + COMMON_FILTERS)
            dtype = np.dtype(ODD_TYPES.get(kind, kind))
            split = shape and shape[-1] > 1 and random.random() < 0.2
            chunks = (pick([1, 1, 4, ROWS]), *shape[:-1], 1) if split else (pick([1, 1, 4, ROWS]), *shape)
            values = values_of(random, kind, dtype, (ROWS, *shape))
            fill = values.flat[0] if kind in TYPES and random.random() < 0.5 else None
            name = f"C{number}"
            layout = {"chunks": chunks, **FILTERS[how]} if how != "none" or random.random() < 0.5 else {}
            data = file.create_dataset(f"{name}/data", values.shape, dtype, fillvalue=fill, **layout)
            written = ROWS if fill is None else 12
            data[:written] = values[:written]
            ids = 24066880000 + random.permutation(ROWS) * pick([1, 10])
            file[f"{name}/pulse_id"] = ids.astype(pick(["<i8", ">i8", "<u8", "<f8"])).reshape(pick([(-1,), (-1, 1)]))
            file[f"{name}/timestamp"] = (ids * 70_000_001).astype(pick(["<i8", ">i8"]))
            row_bytes = values[0].size * dtype.itemsize if shape else dtype.itemsize
            readable = how in ("none", "gzip") or (how == "bitshuffle_lz4" and not split and row_bytes >= 8 and kind != "fixed")
            plain = kind in TYPES + ["bool", "unsigned_bool", "enum8", "enum32"] or (kind in ("text", "fixed") and shape in [(), (1,)])
            promised[name] = bool(readable and plain)
    return promised


def odd(path, linked):
    """Writes usual and odd numbers with their types in each place where HDF5 keeps them. Prints the odd channels."""
    short, shifted, biased = h5py.h5t.STD_I16LE.copy(), h5py.h5t.STD_U16BE.copy(), h5py.h5t.IEEE_F32LE.copy()
    short.set_precision(12)
    shifted.set_precision(12)
    shifted.set_offset(4)
    biased.set_ebias(120)
    types = {"short": short, "shifted": shifted, "biased": biased, "usual": h5py.h5t.STD_I16BE, "usual_float": h5py.h5t.IEEE_F32BE}
    with h5py.File(path, "w") as file, h5py.File(linked, "w", libver="latest", userblock_size=1024) as other:
        for kind, stored in types.items():
            for place in ("plain", "named", "linked"):
                name, own = f"{kind}_{place}", stored.copy()
                file[f"{name}/pulse_id"] = [1, 2, 3]
                if place == "named":
                    own.commit(file.id, f"type_{kind}".encode())
                parent = other.create_group(name) if place == "linked" else file[name]
                h5py.h5d.create(parent.id, b"data", own, h5py.h5s.create_simple((3,)))
                parent["data"][:] = [5, 6, 7]
                # These push the header's messages into further blocks.
                for number in range(6):
                    parent["data"].attrs[f"note{number}"] = np.arange(number * 4)
                if place == "linked":
                    file[f"{name}/data"] = h5py.ExternalLink("linked.h5", f"/{name}/data")
        return [name for name in file if not name.startswith(("usual", "type_"))]


def compare(original, merged):
    """Prints for each of the merged file's channels the datasets that differ from the original's."""
    differing = {}
    with h5py.File(original) as theirs, h5py.File(merged) as ours:
        for name, group in ours["data"].items():
            source = theirs.get("data", theirs)[name]
            ids, rows = np.unique(source["pulse_id"][:].ravel(), return_index=True)
            datasets = []
            source.visititems(lambda path, item: datasets.append(path) if isinstance(item, h5py.Dataset) else None)

            def is_same(path):
                expected, found = np.asarray(source[path][()]), np.asarray(group[path][()])
                if "/" not in path:
                    expected = expected[rows]
                if path in ("pulse_id", "is_data_present") or expected.dtype.kind in "SO":
                    return expected.ravel().tolist() == found.ravel().tolist()
                little = expected.astype(expected.dtype.newbyteorder("<"))
                shaped = expected.shape == found.shape or expected.shape + (1,) == found.shape
                return shaped and little.dtype.str == found.dtype.str and little.tobytes() == found.tobytes()

            differing[name] = [path for path in datasets if path not in group or not is_same(path)]
    return differing


print(json.dumps({"write": write, "odd": odd, "compare": compare}[sys.argv[1]](*sys.argv[2:])))
