"""The report in a real browser, opened from disk."""

import shutil

import pytest
from reports import shared_report

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
FLAGS += ["--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    program = next(found, None) or pytest.skip("no Chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def tab(browser, topex):
    """The demo's report. It may ask for nothing but its own files, and raise no error."""
    report, tab, faults = shared_report(topex / "out"), browser.new_page(offline=True), []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("request", lambda r: r.url.startswith(report.as_uri()) or faults.append(r.url))
    tab.clock.install()
    tab.goto((report / "index.html").as_uri())
    yield tab
    tab.close()
    assert faults == []


def shown(tab):
    tab.evaluate("document.getElementById('frame').decode()")
    return tab.text_content("#date"), tab.get_attribute("#frame", "src").removeprefix("browse/")


def test_every_image_loads_and_nothing_overflows(tab):
    widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 15 and min(widths) > 700
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_slider_and_the_buttons_move_through_the_maps(tab):
    assert shown(tab) == ("1993-03-08", "ssh10d1162.gif")
    tab.fill("#slider", "3")
    assert shown(tab) == ("1993-03-23", "ssh10d1177.gif")
    tab.click("#next")
    assert shown(tab) == ("1993-03-28", "ssh10d1182.gif")
    tab.select_option("#product", index=1)
    assert shown(tab) == ("1993-03-31", "ssh05d1185.gif")
    tab.click("#previous")
    assert shown(tab) == ("1993-03-21", "ssh05d1175.gif")


def test_it_plays_between_two_dates_and_pauses(tab):
    tab.clock.pause_at(tab.evaluate("Date.now() / 1000 + 60"))
    tab.fill("#from", "1993-03-15")
    tab.fill("#to", "1993-03-30")
    tab.click("#play")
    dates = []
    for _ in range(4):
        tab.clock.run_for(200)
        dates.append(shown(tab)[0][5:])
    assert dates == ["03-23", "03-28", "03-18", "03-23"]
    tab.click("#play")
    tab.clock.run_for(400)
    assert shown(tab)[0] == "1993-03-23" and tab.text_content("#play") == "Play"
