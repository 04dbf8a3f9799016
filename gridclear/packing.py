"""Named arrays as bytes, for other processes and for the store. Nothing is pickled."""

import io
from typing import Any

import numpy as np


def pack(**arrays: Any) -> bytes:
    """Values that are None are left out."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **{name: value for name, value in arrays.items() if value is not None})
    return buffer.getvalue()


def unpack(data: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = dict(archive)
    return {name: value if value.ndim else value.item() for name, value in arrays.items()}
