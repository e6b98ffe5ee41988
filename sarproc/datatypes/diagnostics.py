"""What a stage has to tell, as it passes between the stages."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, Self

from sarproc.base.messages import Message, note, texts
from sarproc.config.models import FORMAT_VERSION
from sarproc.datatypes.report import Findings, Sections

# A correction answers the warnings of these codes. The first become notes, and the others go.
NEEDING_A_PLACE = ("clock_far_off", "delay_code")
OF_THE_ORBIT: tuple[str, ...] = (
    "orbit_from_elements",
    "orbit_carried",
    "orbit_disagrees",
    "earlier_place",
    *NEEDING_A_PLACE,
)
OF_THE_ORBIT += ("clock_disagrees", "clock_tied_far", "time_tags_jump")
_OF_A_FAILED_CORRECTION = ("not_registered", "not_aligned", "correction_dropped")


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What one stage, or the reader, has to tell. It leaves out what earlier ones told."""

    messages: tuple[Message, ...] = ()
    repairs: Mapping[str, int] = field(default_factory=dict)
    resolved: Mapping[str, Any] = field(default_factory=dict)
    report: Sections = field(default_factory=Sections)

    def __post_init__(self) -> None:
        made = {name: int(count) for name, count in self.repairs.items() if count}
        object.__setattr__(self, "repairs", MappingProxyType(made))
        object.__setattr__(self, "resolved", MappingProxyType(dict(self.resolved)))

    @classmethod
    def of(cls, findings: Findings) -> Self:
        return cls(tuple(findings.messages), findings.repairs, report=Sections(**findings.sections()))

    def __add__(self, later: "Diagnostics") -> "Diagnostics":
        """Join the two. Where both have a repair, a key or a section of the report, the later one counts."""
        return Diagnostics(
            messages=tuple(dict.fromkeys(self.messages + later.messages)),
            repairs={**self.repairs, **later.repairs},
            resolved={**self.resolved, **later.resolved},
            report=self.report.updated(later.report),
        )

    def after_correction(self) -> "Diagnostics":
        left = (message for message in self.messages if message.code not in _OF_A_FAILED_CORRECTION)
        return replace(
            self, messages=tuple(note(one.code, one.text) if one.code in OF_THE_ORBIT else one for one in left)
        )

    def findings(self) -> Findings:
        """Return the form that `slc.h5` and `report.json` store."""
        answered = [one for one in self.messages if one.code in OF_THE_ORBIT + _OF_A_FAILED_CORRECTION]
        return Findings(
            **self.report.sections(),
            format_version=FORMAT_VERSION,
            messages=list(self.messages),
            warnings=list(texts(self.messages, "warning")),
            notes=list(texts(self.messages, "note")),
            doubts=list(texts(answered, "warning")) or None,
            repairs=dict(self.repairs),
        )
