"""How a NIfTI file laid out a recording's voxels, kept so that exported maps overlay that file exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_AXES = ("plane", "depth", "lateral")
_Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class NiftiGeometry:
    """Both forms lead from (plane, depth, lateral, 1) indices to positions in the file's own unit."""

    axes: tuple[int, ...]  # for each of the file's first three axes: 0 for plane, 1 depth, 2 lateral
    flipped: tuple[bool, ...]  # for plane, depth and lateral: whether the file runs the other way
    qform: _Matrix
    qform_code: int
    sform: _Matrix
    sform_code: int
    unit_code: int

    @classmethod
    def from_header(cls, header: Any, axes: Sequence[str]) -> NiftiGeometry | None:
        """`axes` names the file's axes. None if the first three are not spatial, or a form is unusable."""
        named = [*axes[:3], "plane"][:3]
        if sorted(named) != sorted(_AXES):
            return None
        order = tuple(map(_AXES.index, named))
        to_file = np.eye(4)[[*order, 3]]
        codes = int(header["qform_code"]), int(header["sform_code"])
        try:
            qform = header.get_qform() if codes[0] else header.get_base_affine()
        except ValueError:
            return None
        forms = np.array([qform, header.get_sform() if codes[1] else qform]) @ to_file
        if not np.isfinite(forms).all() or not np.linalg.det(forms).all():
            return None
        unit = int(header["xyzt_units"]) & 0x7
        return cls(order, (False,) * 3, _stored(forms[0]), codes[0], _stored(forms[1]), codes[1], unit)

    def reindexed(self, to_old: np.ndarray) -> NiftiGeometry:
        """After a crop or a flip, whose diagonal 4 x 4 matrix leads from the new indices to the old."""
        return replace(
            self,
            flipped=tuple(bool(was != (to_old[i, i] < 0)) for i, was in enumerate(self.flipped)),
            qform=_stored(self.qform @ to_old),
            sform=_stored(self.sform @ to_old),
        )


def _stored(matrix: np.ndarray) -> _Matrix:
    return tuple(map(tuple, matrix.tolist()))
