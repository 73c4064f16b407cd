"""Arrays, names and indexes as strict JSON, exactly and without pickle."""

import base64
import datetime
import math
import zlib
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Numbers

_KINDS = {"float64": "<f8", "int64": "<i8", "int8": "i1"}


def pack(array: Numbers) -> dict[str, Any]:
    """Return an array as little-endian bytes, compressed by zlib, in base64."""
    whole = "int8" if array.itemsize == 1 else "int64"
    kind = "float64" if array.dtype.kind == "f" else whole
    data = zlib.compress(np.ascontiguousarray(array, _KINDS[kind]).tobytes(), 1)
    return {
        "type": kind,
        "shape": list(array.shape),
        "data": base64.b64encode(data).decode("ascii"),
    }


def unpack(packed: dict[str, Any]) -> Numbers:
    kind = np.dtype(_KINDS[packed["type"]])
    shape = packed["shape"]
    # A damaged file cannot expand to more than its shape says. One byte over is an error below.
    most_bytes = math.prod(shape) * kind.itemsize + 1
    data = zlib.decompressobj().decompress(base64.b64decode(packed["data"]), most_bytes)
    return np.frombuffer(data, kind).reshape(shape).astype(packed["type"])


def plain(value: Any) -> Any:
    """Return a name or a number as JSON. What JSON lacks becomes an object with one key."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
        value = value.item()
    if isinstance(value, tuple):
        return {"tuple": [plain(part) for part in value]}
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    if isinstance(value, datetime.datetime | np.datetime64):
        return {"timestamp": pd.Timestamp(value).isoformat()}
    return str(value)


def restored(value: Any) -> Any:
    match value:
        case {"tuple": parts}:
            return tuple(map(restored, parts))
        case {"float": text}:
            return float(text)
        case {"timestamp": text}:
            return pd.Timestamp(text)
    return value


def pack_index(index: pd.Index) -> dict[str, Any]:
    names = [plain(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    levels = (index.get_level_values(k) for k in range(index.nlevels))
    return {
        "names": names,
        "levels": [[plain(value) for value in level.tolist()] for level in levels],
    }


def unpack_index(packed: dict[str, Any]) -> pd.Index:
    """Return the index that `pack_index` wrote: a range, or one or more levels of labels."""
    names = [restored(name) for name in packed["names"]]
    if "range" in packed:
        return pd.RangeIndex(*packed["range"], name=names[0])
    levels = [
        pd.Index([restored(value) for value in level], tupleize_cols=False)
        for level in packed["levels"]
    ]
    return (
        levels[0].rename(names[0])
        if len(levels) == 1
        else pd.MultiIndex.from_arrays(levels, names=names)
    )
