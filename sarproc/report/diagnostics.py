"""The warnings, notes, repairs and report sections that a reader or a stage leaves with its result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any

from sarproc.config.models import FORMAT_VERSION
from sarproc.report import Findings, Sections


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What one stage, or the reader, has to tell. It leaves out what earlier ones told."""

    warnings: tuple[str, ...] = ()  # These say what may have spoilt the product, and call for action.
    repairs: Mapping[str, int] = field(default_factory=dict)
    resolved: Mapping[str, Any] = field(default_factory=dict)
    report: Sections = field(default_factory=Sections)
    files: tuple[Path, ...] = ()  # These files were read for the result.
    notes: tuple[str, ...] = ()  # These are facts that call for no action.

    def __post_init__(self) -> None:
        made = {name: int(count) for name, count in self.repairs.items() if count}
        object.__setattr__(self, "repairs", MappingProxyType(made))
        object.__setattr__(self, "resolved", MappingProxyType(dict(self.resolved)))

    def __add__(self, later: "Diagnostics") -> "Diagnostics":
        """Join the two. Where both have a repair, a key or a section of the report, the later one counts."""
        return Diagnostics(
            warnings=tuple(dict.fromkeys(self.warnings + later.warnings)),
            repairs={**self.repairs, **later.repairs},
            resolved={**self.resolved, **later.resolved},
            report=self.report.updated(later.report),
            files=self.files + later.files,
            notes=tuple(dict.fromkeys(self.notes + later.notes)),
        )

    def findings(self) -> Findings:
        """Return the form that `slc.h5` and `report.json` store."""
        return Findings(
            **self.report.sections(),
            format_version=FORMAT_VERSION,
            warnings=list(self.warnings),
            notes=list(self.notes),
            repairs=dict(self.repairs),
        )
