"""Joining the accounts of a run's results into one."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sarproc.config.models import FORMAT_VERSION
from sarproc.datatypes.report import Findings, Sections, Spectra
from sarproc.datatypes.result import Account, Result


def combined(results: Sequence[Result]) -> Account:
    """Where two results have the same key or section, the later one's stands, since it was made from the earlier."""
    repairs = Counter[str]()
    resolved: dict[str, Any] = {}
    sections: dict[str, Any] = {}
    spectra: dict[str, Any] = {}  # the one section that two stages share
    for result in results:
        repairs.update(result.repairs)
        resolved |= result.resolved
        sections |= result.report.sections()
        spectra |= {axis: spectrum for axis, spectrum in result.report.spectra or () if spectrum}
    sections["spectra"] = Spectra(**spectra)
    return Account(
        warnings=tuple(dict.fromkeys(warning for result in results for warning in result.warnings)),
        repairs=repairs,
        resolved=resolved,
        report=Sections(**sections),
        files=tuple(file for result in results for file in result.account.files),
    )


def findings(account: Account) -> Findings:
    return Findings(
        **account.report.sections(),
        format_version=FORMAT_VERSION,
        warnings=list(account.warnings),
        repairs=dict(account.repairs),
    )
