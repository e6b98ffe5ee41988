"""What every result has in common: it is frozen, and it gives an account of itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from sarproc.datatypes.report import Sections


class ReadOnlyArrays:
    """A base for frozen dataclasses, which freezes the arrays in their fields too."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


@dataclass(frozen=True, eq=False)
class Account:
    """What one stage, or the reader, has to tell. It leaves out what earlier ones told."""

    warnings: tuple[str, ...] = ()  # what may have spoilt the product, and calls for action
    repairs: Mapping[str, int] = field(default_factory=dict)
    resolved: Mapping[str, Any] = field(default_factory=dict)
    report: Sections = field(default_factory=Sections)
    files: tuple[Path, ...] = ()  # that were read for it
    notes: tuple[str, ...] = ()  # facts that call for none

    def __post_init__(self) -> None:
        made = {name: int(count) for name, count in self.repairs.items() if count}
        object.__setattr__(self, "repairs", MappingProxyType(made))
        object.__setattr__(self, "resolved", MappingProxyType(dict(self.resolved)))

    def __add__(self, later: "Account") -> "Account":
        """Both. Of a repair, a key or a section of the report, the later one counts."""
        return Account(
            warnings=tuple(dict.fromkeys(self.warnings + later.warnings)),
            repairs={**self.repairs, **later.repairs},
            resolved={**self.resolved, **later.resolved},
            report=self.report.updated(later.report),
            files=self.files + later.files,
            notes=tuple(dict.fromkeys(self.notes + later.notes)),
        )


class Result(ReadOnlyArrays):
    """The base of what the reader and the six stages return."""

    account: Account

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.account.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        return self.account.notes

    @property
    def repairs(self) -> Mapping[str, int]:
        """How often each repair was made."""
        return self.account.repairs

    @property
    def resolved(self) -> Mapping[str, Any]:
        """The dotted config keys that this step settled, with their values."""
        return self.account.resolved

    @property
    def report(self) -> Sections:
        """This step's sections of `report.json`. The others are None."""
        return self.account.report
