import re
from pathlib import Path

from hpcalt.records import REASONS


def test_the_manual_gives_every_flag_its_stored_code():
    page = (Path(__file__).parents[2] / "docs/outputs.md").read_text()
    listed = {}
    for first, names in re.findall(r"^\| (\d+)[-, \d]* \| (`.*`) \| [A-Z]", page, re.MULTILINE):
        listed |= dict(enumerate(re.findall(r"`(\w+)`", names), int(first)))
    assert listed == dict(enumerate(REASONS))
