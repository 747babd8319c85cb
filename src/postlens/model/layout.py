"""Inside, a measurement is a flat vector of real numbers. A layout says how a user sees it."""

import math
from dataclasses import dataclass

from postlens.model.arrays import Array, namespace
from postlens.model.bases import Picked, Shape


@dataclass(frozen=True, eq=False)
class Layout:
    shape: Shape
    measured: Picked | None = None  # the entries that count, where the others are zero
    is_complex: bool = False  # the vector has the real parts, and then the imaginary ones

    @property
    def count(self) -> int:
        """Of the values that are measured."""
        return math.prod(self.shape) if self.measured is None else len(self.measured.kept)

    @property
    def size(self) -> int:
        """Of the vector."""
        return 2 * self.count if self.is_complex else self.count

    def compact(self) -> "Layout":
        """Just the measured values, in a row."""
        return Layout((self.count,), None, self.is_complex)

    def flat(self, y: Array) -> Array:
        """From (K, *shape)."""
        values = y.reshape(len(y), math.prod(self.shape))
        values = values if self.measured is None else self.measured.forward(values)
        if not self.is_complex:
            return values
        values = values + 0j
        return namespace(y).concat([values.real, values.imag], axis=1)

    def shaped(self, y: Array) -> Array:
        """From (K, size)."""
        values = y[:, : self.count] + 1j * y[:, self.count :] if self.is_complex else y
        return (values if self.measured is None else self.measured.inverse(values)).reshape(len(y), *self.shape)
