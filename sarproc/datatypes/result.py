"""What every result has in common: it is frozen, and it gives an account of itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sarproc.datatypes.report import Sections
from sarproc.report.diagnostics import Diagnostics


class ReadOnlyArrays:
    """A base for frozen dataclasses, which freezes the arrays in their fields too."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


class Result(ReadOnlyArrays):
    """The base of what the reader and the six stages return."""

    diagnostics: Diagnostics

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.diagnostics.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        return self.diagnostics.notes

    @property
    def repairs(self) -> Mapping[str, int]:
        """How often each repair was made."""
        return self.diagnostics.repairs

    @property
    def resolved(self) -> Mapping[str, Any]:
        """The dotted config keys that this step settled, with their values."""
        return self.diagnostics.resolved

    @property
    def report(self) -> Sections:
        """This step's sections of `report.json`. The others are None."""
        return self.diagnostics.report
