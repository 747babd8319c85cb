"""Formulas are written once, and run on NumPy arrays or torch tensors.

Parameters are held as NumPy arrays, and follow the points to their device through `like`.
"""

import weakref
from typing import Any

import numpy as np
from array_api_compat import array_namespace

from postlens.model.errors import PostlensError

Array = Any  # a NumPy array or a torch tensor

_device_copies: dict[tuple[int, str], Array] = {}


def namespace(x: Array) -> Any:
    """The array API namespace of `x`."""
    if isinstance(x, np.ndarray):
        return np  # it conforms as it is, and the grid solver cannot afford the lookup
    return array_namespace(x)


def like(values: Array, x: Array) -> Array:
    """`values` in the library, and on the device, of `x`."""
    if isinstance(x, np.ndarray):
        return values if isinstance(values, np.ndarray) else to_numpy(values)
    import torch

    if x.device.type == "cpu" or not isinstance(values, np.ndarray):
        return torch.as_tensor(values, device=x.device)
    key = (id(values), str(x.device))
    if key not in _device_copies:  # a data set crosses to the device once
        _device_copies[key] = torch.tensor(values, device=x.device)
        weakref.finalize(values, _device_copies.pop, key)
    return _device_copies[key]


def to_numpy(x: Array) -> np.ndarray:
    return x if isinstance(x, np.ndarray) else x.detach().cpu().numpy()


def normal_like(x: Array, rng: np.random.Generator) -> Array:
    """Standard normal draws in the shape of `x`. NumPy draws them, so every device gets the same."""
    return like(rng.standard_normal(tuple(x.shape)), x)


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def product(a: Array, b: Array) -> Array:
    """a @ b. Over an inner axis of length one, broadcasting is several times quicker."""
    return a * b if len(b) == 1 else a @ b


def add_product(total: Array, a: Array, b: Array) -> Array:
    """total + a · b, in fewer passes over memory than that would take. `total` may be overwritten."""
    if not isinstance(total, np.ndarray):
        return total.addcmul(a, b)
    step = max(2**15 // total.shape[1], 1)
    for start in range(0, len(total), step):
        total[start : start + step] += a[start : start + step] * b[start : start + step]
    return total


def require_finite(result: Array, x: Array, message: str) -> None:
    """`result` is a tensor with a row for each row of `x`."""
    if not result.isfinite().all():
        point = x[int(result.isfinite().all(1).byte().argmin()), :4].tolist()
        raise PostlensError(f"{message}, for x = {[float(f'{value:.4g}') for value in point]}.")


def as_array(value: Any) -> np.ndarray:
    """Whatever a user passes, in NumPy."""
    if hasattr(value, "detach"):
        return to_numpy(value.resolve_conj().float() if "bfloat" in str(value.dtype) else value.resolve_conj())
    try:
        is_stack = isinstance(value, list | tuple) and any(hasattr(item, "detach") for item in value)
        return np.asarray(list(map(as_array, value)) if is_stack else value)
    except ValueError:
        raise PostlensError("An array's rows have different lengths.") from None
