"""Read a checkpoint in the safetensors format: a JSON header, preceded by its length, and then the tensors' bytes."""

import json
from pathlib import Path

import numpy as np

WHOLE = "model.safetensors"
INDEX = "model.safetensors.index.json"
STORED_AS = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}


def weight_files(folder: Path) -> list[str]:
    """The one file of a checkpoint, or the shards that its index lists."""
    if (folder / WHOLE).is_file() or not (folder / INDEX).is_file():
        return [WHOLE]
    return sorted(set(json.loads((folder / INDEX).read_bytes())["weight_map"].values()))


class Weights:
    """The tensors of a folder by name, each read as float32 when it is asked for."""

    def __init__(self, folder: Path) -> None:
        self._entries: dict[str, tuple[Path, int, dict]] = {}
        for path in (folder / name for name in weight_files(folder)):
            with path.open("rb") as file:
                length = int.from_bytes(file.read(8), "little")
                if not 0 < length < path.stat().st_size:
                    raise ValueError(f"{path.name} is not a safetensors file")
                header = json.loads(file.read(length))
            self._entries |= {name.removeprefix("model."): (path, 8 + length, entry) for name, entry in header.items()}

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def __getitem__(self, name: str) -> np.ndarray:
        path, start, entry = self._entries[name]
        if entry["dtype"] not in STORED_AS:
            raise ValueError(f"its weights are {entry['dtype']}, not floating point")
        count = int(np.prod(entry["shape"]))
        values = np.fromfile(path, STORED_AS[entry["dtype"]], count, offset=start + entry["data_offsets"][0])
        if len(values) < count:
            raise ValueError(f"{path.name} is cut short")
        if entry["dtype"] == "BF16":  # the upper half of a float32
            values = (values.astype(np.uint32) << 16).view(np.float32)
        return values.astype(np.float32, copy=False).reshape(entry["shape"])
