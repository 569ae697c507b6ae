"""Partitions that a caller gives row by row."""

from typing import Any

import numpy as np
from torch import Tensor

from ._core import InputError


def as_array(values: Any) -> Any:
    return np.asarray(values.cpu() if isinstance(values, Tensor) else values)


def worker_ids(partition: Any) -> list[int]:
    """Each row's worker, from an id for each row or from a list of each worker's rows."""
    if isinstance(partition, list | tuple) and any(as_array(part).ndim for part in partition[:1]):
        parts = [as_array(part).ravel() for part in partition]
        if any(part.size == 0 or part.dtype.kind not in "iu" for part in parts):
            raise InputError("partition must give each worker the numbers of one or more rows")
        rows = np.concatenate(parts)
        if (wrong := np.flatnonzero(np.sort(rows) != np.arange(len(rows)))).size:
            raise InputError(f"partition must name each row once, which fails near row {wrong[0]}")
        return list(
            np.repeat(np.arange(len(parts)), list(map(len, parts)))[rows.argsort()].tolist()
        )
    ids = as_array(partition)
    if ids.ndim != 1 or ids.size == 0:
        raise InputError(
            "partition must be a name, an id for each row, or a list of each worker's rows"
        )
    try:
        if not (ids == ids).all() or None in ids:
            raise TypeError
        return list(np.unique(ids, return_inverse=True)[1].tolist())
    except TypeError:
        raise InputError("partition has ids that are missing, or mixes text and numbers") from None
