"""The page in a real browser."""

import shutil
import signal
import wave

import numpy as np
import pytest

from helpers import ROOT, cssense, noise, wait_until
from web.browser import CHROMIUM, DRIVER, chromium, direct
from web.centers import MARKUP, TOKEN, Center, band, fusion

pytestmark = pytest.mark.skipif(
    not (CHROMIUM and DRIVER), reason="Chromium is not installed (chromium and chromium-driver)"
)
TAB, ENTER = "\ue004", "\ue007"
PLOT = "document.getElementById('plot')"


def column(browser, table, number):
    return browser.value(
        f"[...document.querySelectorAll('#{table} tbody tr')].map(row => row.cells[{number}].textContent)"
    )


def drawn(browser, least, trace=-1):
    """The MHz of the rows of a heat map that reach that value."""
    maps = browser.value(
        f"({PLOT}.data ?? []).filter(each => each.z).map(({{y, z}}) => [y, z.map(row => Math.max(...row))])"
    )
    edges, peaks = map(np.array, maps[trace] if maps else ([0], []))
    return ((edges[1:] + edges[:-1]) / 2)[peaks >= least].round(4).tolist()


def view(browser):
    """The seconds from 1970 and the MHz that the waterfall shows."""
    times = browser.value(f"{PLOT}.layout.xaxis.range.map(text => Date.parse(text.replace(' ', 'T')) / 1000)")
    return times, browser.value(f"{PLOT}.layout.yaxis.range")


def place_of(browser, time, megahertz):
    browser.value(f"{PLOT}.scrollIntoView()")
    (start, stop), (low, high) = view(browser)
    area = browser.value(f"{PLOT}.querySelector('.nsewdrag').getBoundingClientRect()")
    across, up = (time - start) / (stop - start), (megahertz - low) / (high - low)
    return area["left"] + across * area["width"], area["bottom"] - up * area["height"]


def test_the_page_shows_channels_goes_stale_and_comes_back_for_the_whole_band(start, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    center = fusion(start, tmp_path, "--web-token-file", "token")
    with chromium(tmp_path) as browser:
        with center.node(MARKUP, band(), 446e6):
            browser.open(f"http://127.0.0.1:{center.port}/?token={TOKEN}", 390, 800)
            wait_until(lambda: drawn(browser, 30) == [446.025, 446.0625] and "sensing" in browser.text("#nodes"))
            wait_until(lambda: browser.text("#busiest").startswith("446.025 MHz\n100.0%\n446.0625 MHz"))
            assert browser.text("#nodes tr").split("\t")[:6] == [MARKUP, "sensing", "9.5", "−30.0", "400", "2"]
            assert browser.value("[document.querySelectorAll('main img').length, location.search]") == [0, ""]
            assert browser.value("document.documentElement.scrollWidth") == 390
            assert browser.text("#link") == "live" and browser.errors() == []
        center.process.ends(0, signal.SIGINT)

        # A hidden page asks nothing. On coming back it has not yet waited for an answer.
        hide = "Object.defineProperty(document, 'hidden', {{value: {}, configurable: true}})"
        hide += ".dispatchEvent(new Event('visibilitychange'))"
        wait_until(lambda: browser.text("#link") == "stale")
        assert "no news since" in browser.text("#stale") and not browser.value(
            "document.querySelector('#stale').hidden"
        )
        browser.value(hide.format("true"))
        browser.value(hide.format("false"))
        wait_until(lambda: browser.text("#link") == "live")

        center = fusion(start, tmp_path, "--web-token-file", "token", port=center.port)
        browser.click("#period option[value='86400']")
        wait_until(lambda: np.ptp(view(browser)[0]) == 86400 and drawn(browser, 30, 0) == [446.025, 446.0625])
        with center.node("alone", [[3]]):
            wait_until(lambda: browser.text("#now") == "Busy" and browser.text("#share") == "100.0%")
            assert browser.value("document.querySelector('#ranks').hidden")
            wait_until(lambda: browser.value(f"{PLOT}.data.at(-1).y.at(-1)") == 100)
        wait_until(lambda: browser.text("#now") == "Unknown")
        assert 'node "alone" has left' in browser.text("#warnings")
        assert browser.value("document.querySelector('main section:not([hidden])').id") == "trouble"


def test_a_scan_is_heard_looked_back_at_and_found_again_after_a_restart(start, virtual_dongle, tmp_path):
    (tmp_path / "names.csv").write_text('Name,Frequency\n"<img src=x onerror=alert(1)>",446.2\n')
    air = virtual_dongle | {"MOCK_TX": "446.2e6,20,1.5,0.5,0,2500;445.9e6,30,3,0.2,0,2500"}
    command = "scan", "rtl://0", "--frequency", "446.1M", "--rate", "1.024M", "--out", "out", "--no-plot", "--record"
    center = Center(start(*command, "--names", "names.csv", "--false-signals", "0.001", env=air))
    with chromium(tmp_path) as browser:
        browser.open(link := f"http://127.0.0.1:{center.port}/")
        wait_until(lambda: len(calls := column(browser, "frequencies", 2)) == 2 and max(map(int, calls)) >= 4)
        assert browser.value("document.querySelector('main section:not([hidden])').id") == "frequencies"

        # By keyboard: the search, the first heading, the six others, and the two rows.
        browser.press(TAB, TAB, ENTER)
        assert np.array(column(browser, "frequencies", 0), float) == pytest.approx([445.9, 446.2], abs=0.001)
        browser.press(*[TAB] * 8, ENTER)
        assert column(browser, "frequencies", 1) == ["", "<img src=x onerror=alert(1)>"]
        wait_until(lambda: browser.value("document.querySelectorAll('#calls audio').length") >= 2)
        assert np.array(column(browser, "calls", 1), float) == pytest.approx(446.2, abs=0.001)
        assert browser.value("document.querySelectorAll('main img').length") == 0

        # The sound plays, and selected text outlasts new rows.
        browser.value("void (window.player = [...document.querySelectorAll('#calls audio')].at(-1)).play()")
        browser.value("getSelection().selectAllChildren(document.querySelector('#calls tbody tr:last-child td'))")
        selected, count = browser.value("getSelection().toString()"), len(column(browser, "calls", 0))
        wait_until(lambda: browser.value("player.ended") and len(column(browser, "calls", 0)) > count)
        assert selected and browser.value("getSelection().toString()") == selected
        with wave.open(direct.open(browser.value("player.nextSibling.href"))) as sound:
            assert sound.getnframes() / sound.getframerate() == pytest.approx(
                browser.value("player.duration"), abs=0.01
            )

        # A row pauses the waterfall on its box, a drag looks back, and a box chooses its row.
        *_, second, first = center.json("/api/calls?frequency=446.2e6&bandwidth=8e3")["calls"]
        browser.click("#calls tbody tr:last-child button")
        wait_until(lambda: browser.value(f"{PLOT}.data.at(-1).x.length"))
        (begin, end), (low, high) = view(browser)
        assert begin < first["start_time"] < second["end_time"] < end and 446.1 < low < 446.2 < high < 446.3
        assert browser.text("#pause") == "Go live" and np.median(drawn(browser, 15)) == pytest.approx(446.2, abs=0.002)
        browser.drag(*[place_of(browser, second["start_time"] + 0.2, 446.2)] * 2)
        wait_until(lambda: browser.value("document.querySelector('#calls .chosen')?.call.call") == second["call"])
        browser.drag(place_of(browser, begin + 2, 446.2), place_of(browser, begin + 5, 446.2))
        wait_until(lambda: view(browser)[0] == pytest.approx([begin - 3, end - 3], abs=0.1))
        browser.click("#in")
        wait_until(lambda: np.ptp(view(browser)[1]) == pytest.approx((high - low) / 2))
        assert browser.errors() == []
        assert browser.value(f"performance.getEntriesByType('resource').every(each => each.name.startsWith('{link}'))")

        assert "airtime s" in center.process.ends(0, signal.SIGINT)
        stored = len(list(tmp_path.glob("out/signals/*_446.*.sigmf-meta")))
        for again, options in (command, {"env": air | {"MOCK_TX": ""}}), (("report", "out", "--web"), {}):
            center = Center(start(*again, **options))
            browser.open(link, 390, 800)
            wait_until(
                lambda: str(stored) in column(browser, "frequencies", 2) and len(column(browser, "calls", 0)) > stored
            )
            wait_until(lambda: browser.value("document.querySelectorAll('#calls audio').length") >= stored - 1)
            assert browser.value("document.documentElement.scrollWidth") == 390
            center.process.ends(0, signal.SIGINT)


@pytest.mark.parametrize(("version", "frequencies"), [(1, []), (2, [446.2]), (3, [446.2]), ("of files", [434.1])])
def test_report_opens_the_page_of_any_folder_and_changes_nothing(version, frequencies, start, tmp_path):
    out = tmp_path / "out"
    if version == "of files":
        time = np.arange(500_000) / 250e3
        iq = noise(len(time), 1) + (abs(time - 1) < 0.3) * np.exp(2j * np.pi * 100e3 * time)
        iq.astype("c8").tofile(path := tmp_path / "a_434M_250k.cf32")
        cssense("scan", path, "--out", out, "--record", "--no-plot")
    else:
        out.mkdir()
        shutil.copy(ROOT / "tests" / "stored" / f"history-{version}.sqlite", out / "history.sqlite")
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    center = Center(start("report", out, "--web", "127.0.0.1:0"))
    with chromium(tmp_path) as browser:
        browser.open(f"http://127.0.0.1:{center.port}/")
        wait_until(lambda: [round(float(each), 2) for each in column(browser, "frequencies", 0)] == frequencies)
        if version == "of files":
            wait_until(lambda: browser.value(f"document.querySelector('#calls audio') && {PLOT}.data?.at(-2).x.length"))
        else:
            wait_until(lambda: drawn(browser, 15) == [446.2 if frequencies else 446.0062])
        assert browser.errors() == []
    center.process.ends(0, signal.SIGINT)
    assert all(path.read_bytes() == content for path, content in before.items())
