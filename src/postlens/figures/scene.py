"""What a figure is given of one target."""

from typing import Any, NamedTuple

import numpy as np

from postlens.model.law import Cells, Law


class Shown(NamedTuple):
    """A law. If there is none, `note` says why."""

    title: str
    method: str
    note: str
    record: Any = None  # its other variables, by name
    law: Law | None = None
    tv: np.ndarray | None = None  # (projections, T)
    floor: np.ndarray | None = None


class Scene(NamedTuple):
    label: str
    cells: Cells
    truth: Shown
    methods: list[Shown]

    @property
    def projections(self) -> list[str]:
        record = self.truth.record
        return list(record["projection_name"]) if "direction" in record else [""]
