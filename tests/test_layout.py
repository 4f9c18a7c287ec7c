"""The folders show the design: none is a heap of modules, and none holds most of the code."""

from collections import Counter
from pathlib import Path

import hpcalt

PACKAGE = Path(hpcalt.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))


def test_no_folder_but_cli_has_over_16_loose_modules():
    modules = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    del modules[PACKAGE / "cli"]
    fullest, count = modules.most_common(1)[0]
    assert count <= 16, fullest


def test_no_package_has_over_28_percent_of_the_lines():
    lines = Counter()
    for path in SOURCES:
        lines[path.relative_to(PACKAGE).parts[0]] += path.read_bytes().count(b"\n")
    largest, count = lines.most_common(1)[0]
    assert count / lines.total() <= 0.28, largest
