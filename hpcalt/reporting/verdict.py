"""The sentence that heads a run's report."""

from collections.abc import Sequence

from hpcalt.figures.page import Check, Section
from hpcalt.text import counted


def verdict(
    sections: Sequence[Section], warnings: Sequence[str], simulated: bool
) -> tuple[str, str]:
    """Its state, which is good, doubtful or unknown, and its text."""
    checks = [check for section in sections for check in section.checks]
    doubts = [check for check in checks if check.passed is False]
    undecided = [check for check in checks if check.undecided]
    passed = sum(check.passed is True for check in checks)
    made = passed + len(doubts) + len(undecided)
    failures = sum(len(section.failures) for section in sections)
    crossed = any(section.key == "crossovers" and section.checks for section in sections)
    complete = crossed and not undecided and not failures

    sentences = ["These data are simulated."] if simulated else []
    if failures:
        sentences.append(f"{counted(failures, 'part')} of the report failed, so it is incomplete.")
    if doubts:
        sentences.append(f"{len(doubts)} of {counted(made, 'check')} to look at: {_names(doubts)}.")
    elif passed < 2:
        sentences.append("Little could be checked.")
    else:
        sentences.append(
            f"All {passed} checks pass." if complete else f"{passed} checks found no fault."
        )
    if undecided:
        sentences.append(f"{counted(len(undecided), 'check')} cannot tell: {_names(undecided)}.")
    if not crossed and not failures:
        sentences.append("There are too few crossovers to judge the heights by.")
    if warnings:
        sentences.append(f"The run gave {counted(len(warnings), 'warning')}.")
    state = "doubtful" if doubts or warnings or failures else "good" if complete else "unknown"
    return state, " ".join(sentences)


def _names(checks: Sequence[Check]) -> str:
    return "; ".join(check.name[0].lower() + check.name[1:] for check in checks)
