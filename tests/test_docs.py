"""The manual is true: its commands run, its links lead somewhere and its settings are the model's."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from running import OPEN_MPI, command, finish

from hpcalt.config import load_config
from hpcalt.simulate import Scenario, simulate_mission

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, *languages):
    """The fenced code of a page. What needs a cluster or an archive is fenced as text."""
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """What `make demo` leaves, but of the North Atlantic alone."""
    folder = tmp_path_factory.mktemp("manual")
    simulate_mission(folder, Scenario(region=(280, 320, 20, 50)))
    command("reprocess", cwd=folder)
    return folder


def new_england(regional, folder):
    """The downloads of the worked examples: 17 months of real passes, and a made-up gauge."""
    for name, pattern in (("jason3", "JA3_*"), ("saral-drifting", "SRL_*_2017*")):
        (folder / name).mkdir()
        for path in regional.rglob(pattern):
            if path.name.split("_")[4] < "201707":
                (folder / name / path.name).symlink_to(path)
    (folder / "rlr_monthly/data").mkdir(parents=True)
    (folder / "rlr_monthly/filelist.txt").write_text("1; 41.5; -71.3; A GAUGE; 960; 161; N\n")
    months = (f"{2016 + (k + 0.5) / 12:.4f}; {7000 + 20 * (k % 12)}; 0;000\n" for k in range(24))
    (folder / "rlr_monthly/data/1.rlrdata").write_text("".join(months))
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.name
)
def test_the_examples_run(page, request, tmp_path):
    if page.name == "examples.md":
        folder = new_england(request.getfixturevalue("regional"), tmp_path)
    else:
        folder = shutil.copytree(request.getfixturevalue("demo"), tmp_path / "demo")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page, "sh", "python"):
        for tool in {"ncdump", "cdo", "ncks", "gmt"} & set(code.split()):
            if not shutil.which(tool):
                pytest.skip(f"no {tool}")
        program = ["bash", "-euc"] if language == "sh" else [sys.executable, "-c"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        environment = os.environ | OPEN_MPI | path
        done = finish(
            subprocess.Popen(
                [*program, code],
                cwd=folder,
                env=environment,
                text=True,
                start_new_session=True,
                **pipes,
            )
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "toml")], ids=lambda p: p.name)
def test_the_example_configs_are_valid(page):
    for _, code in blocks(page, "toml"):
        assert load_config(tomllib.loads(code)) != load_config({})


def test_links_lead_to_a_page_and_a_heading():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()
        ):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_page_of_settings_is_that_of_the_model():
    tool = runpy.run_path(ROOT / "tools/describe_settings.py")
    assert tool["page"]() == tool["PAGE"].read_text(), "run tools/describe_settings.py --write"
    assert "| None |" not in tool["page"](), "a setting lacks its description"
