"""A y that is more than a list of numbers: an image, complex, or simulated from a true image or from the prior."""

import math
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from postlens.files import images
from postlens.files.binary import finite_numbers
from postlens.files.digests import digest
from postlens.model.errors import PostlensError
from postlens.model.layout import Layout
from postlens.model.noise import Gaussian
from postlens.model.problem import Problem
from postlens.options import Count, KeyFault, Section, Whole
from postlens.reference.ambiguity import ambiguous_y
from postlens.study.values import NumbersOrFile, Source, Span, is_picture, stored


class Measurement(Section):
    values: NumbersOrFile = None  # y itself
    image: NumbersOrFile = None  # the true image; by default it is drawn from the prior
    range: Span | None = None
    seed: Whole | None = None
    modes: Annotated[Count, Field(ge=2)] | None = None  # that y is to leave open

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key in ("values", "image", "modes") if getattr(self, key) is not None]
        if len(given) > 1 or (given == ["values"] and self.seed is not None):
            raise KeyFault(given[0], "give y's values; or an image and a seed; or modes and a seed; or a seed alone.")
        return self

    @property
    def label(self) -> str:
        given = self.image if self.values is None else self.values
        if isinstance(given, Source):
            parts = [Path(given.path).stem]
        else:
            parts = [] if given is None else [f"array-{digest(stored(given).tobytes().hex())[:8]}"]
        parts += [f"{self.modes} modes"] if self.modes else []
        return ", ".join(parts + ([f"seed {self.seed or 0}"] if self.values is None else []))

    def of(self, problem: Problem, span: list[float] | None) -> tuple[np.ndarray, Layout]:
        """For a problem whose own y is only a placeholder. `span` is the range that its prior's images had."""
        layout, rng = problem.layout, np.random.default_rng([self.seed or 0, 0x79])
        assert layout is not None
        if self.values is not None:
            return self._given(layout, isinstance(problem.noise, Gaussian) and problem.origin.shape is not None)
        if self.modes:
            return ambiguous_y(problem, self.modes, rng), layout
        if self.image is None:
            x = problem.prior.sample(1, rng)
        else:
            image = stored(self.image)
            own = images.span_of_picture(image) if is_picture(self.image) else None
            x = images.in_shape(image, problem.shape, "image")[None]
            if problem.origin.shape:
                # Floats within [−1, 1] beside a prior of 0 to 255 may have been mapped already, or be nearly black.
                if self.range is None and span and own is None and np.ptp(span) > 20 and np.abs(x).max() <= 1.5:
                    raise PostlensError("image: state its range, such as range: [-1, 1]. It is not the prior's.")
                x = images.in_range(x, self.range or own or span, "image")
            shift, scale = problem.origin.standardised or (0, 1)
            x = (finite_numbers(x, "image") - shift) / scale
        return problem.noise.draw(problem.operator(x), rng)[0], layout

    def _given(self, layout: Layout, may_be_a_picture: bool) -> tuple[np.ndarray, Layout]:
        y = stored(self.values)
        if np.iscomplexobj(y) and not layout.is_complex:
            raise PostlensError("it is complex, but the operator's measurements are real.")
        if layout.is_complex and not np.iscomplexobj(y):
            raise PostlensError("it is real, but the operator's measurements are complex. Give a complex array.")
        if y.size == layout.count < math.prod(layout.shape):
            layout = layout.compact()
        y = y.ravel() if len(layout.shape) == 1 and y.size == layout.count else y
        kind, y = y.dtype, layout.flat(images.in_shape(y, layout.shape, "it")[None])[0]
        if self.range or (may_be_a_picture and (is_picture(self.values) or kind == np.uint8)):
            return images.in_range(y, self.range or images.span_of_picture(y), "it"), layout
        return finite_numbers(y, "it"), layout
