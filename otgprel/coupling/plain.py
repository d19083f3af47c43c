"""A function of ours whose copies are plain OpenTURNS functions, with the same evaluation."""

from __future__ import annotations

from typing import Any

import openturns as ot


class PlainlyCopied(ot.Function):
    def __reduce__(self) -> tuple[Any, ...]:
        return ot.Function, (), ot.Function(self).__getstate__()

    def __copy__(self) -> ot.Function:
        return ot.Function(self)

    def __deepcopy__(self, memo: Any) -> ot.Function:
        return ot.Function(self)
