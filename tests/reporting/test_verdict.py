"""The sentence that heads a report never says more than was found."""

import pytest

from hpcalt.figures.page import Check, Section
from hpcalt.reporting.verdict import verdict

PASSED = Section("crossovers", "", checks=[Check(name, "", "", True) for name in "AB"])
FAILED = Section("spectra", "", blocks=[{"kind": "failed", "text": "", "status": 1}])
UNDECIDED = Section("biases", "", checks=[Check("Time-tag bias", "", "", None, undecided=True)])
DOUBTED = Section("corrections", "", checks=[Check("Main corrections", "", "", False)])


@pytest.mark.parametrize(
    ("more", "state", "text"),
    [
        ([], "good", "All 2 checks pass."),
        ([UNDECIDED], "unknown", "2 checks found no fault. 1 check cannot tell: time-tag bias."),
        ([DOUBTED], "doubtful", "1 of 3 checks to look at: main corrections."),
        (
            [FAILED],
            "doubtful",
            "1 part of the report failed, so it is incomplete. 2 checks found no fault.",
        ),
    ],
)
def test_all_checks_pass_only_if_all_were_made(more, state, text):
    assert verdict([PASSED, *more], [], simulated=False) == (state, text)
