"""The benchmark's loads. A pulse carries one of a few prepared sets of values, chosen by its id."""
import numpy as np

VARIANTS = 7


def values(load, variant):
    """The channels of one variant, by name."""
    random = np.random.default_rng(variant)
    if load.startswith("camera"):
        return {"CAMERA": random.poisson(20, (1024, 1280)).astype("<u2")}
    scalars = {"scalars": 1000, "noisy": 1000, "waveforms": 200, "tiny": 1}.get(load) or int(load.split("_")[1])
    channels = {f"SARFE10-PBPG{index:05}:ENERGY": random.normal(size=1) for index in range(scalars)}
    for index in range(20 if load == "waveforms" else 0):
        channels[f"SARFE10-PSSS{index:05}:SPECTRUM"] = random.normal(size=2048).astype("<f4")
    return channels
