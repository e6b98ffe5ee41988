"""The accounts of a run's results, as one."""

from collections.abc import Sequence

from sarproc.config.models import FORMAT_VERSION
from sarproc.datatypes.report import Findings
from sarproc.datatypes.result import Account, Result


def combined(results: Sequence[Result]) -> Account:
    return sum((result.account for result in results), Account())


def findings(account: Account) -> Findings:
    return Findings(
        **account.report.sections(),
        format_version=FORMAT_VERSION,
        warnings=list(account.warnings),
        notes=list(account.notes),
        repairs=dict(account.repairs),
    )
