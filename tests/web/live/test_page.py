"""The live page in Chromium, served by the real command."""

import json
import math
import re
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from playwright.sync_api import expect

from streambss.web.server import Server
from tests.engine.scenes import FOUR, RATE, degrees_off
from tests.live.references.room import with_loopback
from tests.web.live.command import AZIMUTHS, meeting, meeting_options, streambss, wait_until

MARKUP = '<img src=x onerror="alert(1)"><b>é'
NOTE_SOUND = """() => {
    const start = AudioBufferSourceNode.prototype.start;
    window.played = [];
    AudioBufferSourceNode.prototype.start = function (when) {
        const samples = [...this.buffer.getChannelData(0)];
        played.push({ samples, now: this.context.currentTime, end: when + this.buffer.duration });
        start.call(this, when);
    };
}"""
NOTE_SOCKET = """() => {
    const send = WebSocket.prototype.send;
    WebSocket.prototype.send = function (data) { window.latest = this; send.call(this, data); };
}"""
IS_SHADED = "(point) => document.elementsFromPoint(...point).some((shape) => shape.matches('.sector'))"
SHOWS_SOUND = """(canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
    .filter((red, index, all) => index % 4 === 0 && red > 150 && red > all[index + 1] + 80).length > 200"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("live")


@pytest.fixture(scope="module")
def live(folder):
    """For tests that leave the engine as it is."""
    with streambss(folder, "live", *meeting_options(folder)) as command:
        yield command
        command.stop()


def centre(locator):
    """The page makes its spots anew when a talker arrives, so one may be gone between finding and measuring it."""
    box = locator.bounding_box() or locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def drawn_at(page, locator):
    """Degrees counter-clockwise from the right, on the screen."""
    right, down = centre(locator) - centre(page.locator(".face"))
    return math.degrees(math.atan2(-down, right)) % 360


def spot(page, number):
    return page.locator(f'.voice[data-talker="{number}"] .spot')


def card(page, number):
    return page.locator(f'.talker[data-talker="{number}"]')


def on_compass(page, azimuth):
    radius, angle = 0.3 * page.locator(".face").bounding_box()["width"], math.radians(azimuth)
    return (centre(page.locator(".face")) + radius * np.array([math.cos(angle), -math.sin(angle)])).tolist()


def click_compass(page, azimuth):
    page.mouse.click(*on_compass(page, azimuth))


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_talkers_and_microphones_are_drawn_where_they_are(tabs, live):
    page = tabs.open(live.url)
    for number, azimuth in enumerate(AZIMUTHS, 1):
        expect(page.locator(f'.voice.active[data-talker="{number}"]')).to_be_visible()
        assert degrees_off(drawn_at(page, spot(page, number)), azimuth) < 8
        expect(card(page, number).get_by_role("meter")).to_have_attribute("aria-valuenow", re.compile(r"-[1-4]\d"))
        page.wait_for_function(SHOWS_SOUND, arg=card(page, number).locator("canvas").element_handle())
    mics = [drawn_at(page, mic) for mic in page.locator(".mic circle").all()]
    assert degrees_off(mics, np.degrees(np.arctan2(FOUR.positions[:, 1], FOUR.positions[:, 0]))).max() < 2
    expect(page.locator("#microphones")).to_have_text("4 of 4")
    expect(page.locator("#details")).to_contain_text(re.compile(r"gains, evened out: ([+-]?0\.\d,? ){4}dB"))
    expect(page.locator("#load")).to_have_text(re.compile(r"[1-9]\d*%"))
    assert int(page.locator("#latency").inner_text().removesuffix(" ms")) >= 64
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360


def test_a_name_stays_text_is_shared_and_outlasts_the_connection(tabs, live):
    page = tabs.open(live.url)
    page.get_by_label("Name of Talker 1").fill(MARKUP)
    page.keyboard.press("Enter")
    other = tabs.open(live.url)
    name = other.get_by_label("Name of Talker 1")
    expect(name).to_have_value(MARKUP)
    expect(other.locator('.voice[data-talker="1"] .called')).to_have_text(f"{MARKUP[:11]}…")
    assert other.locator("img, b").count() == 0
    name.fill("a slip")
    name.press("Escape")
    expect(name).to_have_value(MARKUP)

    other.evaluate(NOTE_SOCKET)
    other.wait_for_function("() => window.latest")
    other.evaluate("() => (window.closedOne = latest).close()")
    other.wait_for_function("() => latest !== closedOne")
    expect(name).to_have_value(MARKUP)
    page.get_by_label("Name of Talker 1").fill("")
    page.keyboard.press("Tab")
    expect(name).to_have_value("")


def test_what_is_heard_and_recorded_is_that_talker(tabs, live, folder):
    page = tabs.open(live.url)
    page.evaluate(NOTE_SOUND)
    page.get_by_label("Name of Talker 2").fill("../Guest")
    page.get_by_role("button", name="Record", exact=True).click()
    expect(page.locator("#recorded")).to_have_text(re.compile(r"0:\d\d:\d[1-9]"))
    page.get_by_role("button", name="Listen to ../Guest").click()
    page.wait_for_function("() => played.length > 30 && played.at(-1).now > 1")
    page.evaluate("() => { for (const end = performance.now() + 1200; performance.now() < end; ); }")  # a hold-up
    page.wait_for_function("(count) => played.length > count + 5", arg=page.evaluate("() => played.length"))
    page.get_by_role("button", name="Listen to ../Guest").click()
    page.get_by_role("button", name="Stop recording").click()
    expect(page.locator("#folder")).to_contain_text("Saved in")

    (recording,) = folder.glob("recording-*")
    facts = summary(recording)
    assert facts["complete"] and facts["names"]["2"] == "../Guest"
    files = {file.name: soundfile.read(file)[0] for file in recording.glob("*.wav")}
    assert {name: len(sound) for name, sound in files.items()} == dict.fromkeys(
        ["talker-1.wav", "talker-2.wav", "rest.wav"], facts["samples"]
    )
    images = meeting().images.take(round(facts["start_s"] * RATE) + np.arange(facts["samples"]), axis=1, mode="wrap")
    similarity = np.corrcoef([files["talker-1.wav"], files["talker-2.wav"], *images])[:2, 2:]
    assert similarity.diagonal().min() > 0.7 and np.fliplr(similarity).diagonal().max() < 0.4

    played, kept = page.evaluate("() => played"), files["talker-2.wav"]
    assert max(piece["end"] - piece["now"] for piece in played) <= 0.501
    loudest = np.array(max((piece["samples"] for piece in played), key=np.linalg.norm))
    start = np.abs(sliding_window_view(kept, 16) - loudest[:16]).max(axis=1).argmin()
    assert np.abs(loudest).max() > 0.01
    np.testing.assert_allclose(kept[start : start + len(loudest)], loudest, atol=1e-4)


def test_clicks_and_keys_pin_and_ignore(tabs, tmp_path):
    with streambss(tmp_path, "live", *meeting_options(tmp_path), "--record", "out") as live:
        page = tabs.open(live.url)
        marks = page.locator("#marks button")
        expect(spot(page, 2)).to_be_visible()
        click_compass(page, 300)
        expect(card(page, 3).locator(".azimuth")).to_have_text("300°")
        assert degrees_off(drawn_at(page, page.locator(".pin")), 300) < 3
        page.get_by_role("button", name="Ignore", exact=True).click()
        click_compass(page, 195)
        expect(marks).to_have_text(["Pinned 300° ×", "Ignored 180° to 210° ×"])  # noqa: RUF001
        expect(card(page, 2)).to_have_count(0)
        shaded = [page.evaluate(IS_SHADED, on_compass(page, azimuth)) for azimuth in (178, 182, 208, 212)]
        assert shaded == [False, True, True, False]
        wait_until(lambda: summary(tmp_path / "out")["ignored_deg"] == [[180, 210]])
        click_compass(page, 185)
        expect(marks).to_have_count(1)
        expect(spot(page, 4)).to_be_visible()
        assert degrees_off(drawn_at(page, spot(page, 4)), AZIMUTHS[1]) < 10

        def press(*keys):
            for key in keys:
                page.keyboard.press(key)

        page.reload()
        expect(marks).to_have_count(1)
        press("Tab", "Tab", "Tab", "Tab", "PageUp", "PageUp", "ArrowLeft", "Shift+ArrowLeft", "Enter")
        expect(marks).to_have_text([re.compile("Pinned 300°"), re.compile("Pinned 54°")])
        expect(card(page, 1).locator(".azimuth")).to_have_text("54°")
        press("Shift+Tab", "Space", "Tab", "Tab", "ArrowRight", "Shift+Tab", "Home", "Enter")
        expect(marks.last).to_contain_text("Ignored 340° to 20°")
        press("Tab", "Tab", "Enter")
        expect(page.get_by_role("button", name="Remove: Pinned 54°")).to_be_focused()
        press("Tab", "Tab", "H", "o", "s", "t", "Tab", "Space")
        expect(page.get_by_role("button", name="Listen to Host")).to_have_attribute("aria-pressed", "true")
        page.close()
        live.stop()
    facts = summary(tmp_path / "out")
    assert (facts["pinned_deg"], facts["ignored_deg"], facts["names"]) == ([54], [[340, 20]], {"1": "Host"})


def test_the_page_finds_a_restarted_server_and_shows_its_faults(tabs, tmp_path):
    tabs.expect_server_away()
    with streambss(tmp_path, "live", *meeting_options(tmp_path)) as first:
        page = tabs.open(url := first.url)
        page.get_by_label("Name of Talker 1").fill("Host")
        page.get_by_role("button", name="Listen to Talker 1").click()
        expect(page.get_by_role("button", name="Listen to Host")).to_have_attribute("aria-pressed", "true")
        first.stop()
    expect(page.locator("#connection")).to_have_text("Reconnecting")
    page.get_by_role("button", name="Record").click()
    expect(page.locator("#refusal")).to_contain_text("no connection")
    options = *meeting_options(tmp_path, muted=2), "--ui-port", urlsplit(url).port, "--no-injection"
    with streambss(tmp_path, "live", *options):
        expect(page.locator("#connection")).to_have_text("Live")
        expect(page.get_by_role("button", name="Listen to Source 1")).to_have_attribute("aria-pressed", "false")
        expect(page.locator("#directions")).to_be_hidden()
        expect(page.locator("#microphones")).to_have_text("3 of 4")
        expect(page.locator("#details")).to_contain_text("Microphone 3 is left out: silent")


def test_the_demo_needs_no_portaudio_and_works_behind_a_token(tabs, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise SystemExit('PortAudio was asked for')")
    tabs.tolerated += ["WebSocket connection to", "Failed to load resource"]
    with streambss(tmp_path, "demo", "--ui-host", "0.0.0.0", PYTHONPATH=str(tmp_path)) as demo:
        url = urlsplit(demo.url)
        page = tabs.open(f"http://127.0.0.1:{url.port}{url.path}")
        expect(spot(page, 1)).to_be_visible()
        assert degrees_off(drawn_at(page, spot(page, 1)), 52) < 8
        expect(page.locator(".mic")).to_have_count(8)
        assert demo.stderr.count(url.path.strip("/")) == 1
        demo.stop()
    assert not (tmp_path / "demo").exists()
    with Server("live.html", [], "0.0.0.0", url.port):
        expect(page.locator("#offline")).to_contain_text("new token")


def test_a_device_that_is_unplugged_shows_until_it_is_back(sound, tabs):
    live = sound.streambss("live", "--ui", "--ui-port", 0)
    live.wait_for("Live view: ")
    page = tabs.open(re.search(r"Live view: (\S+)", live.stderr)[1])
    expect(page.locator("#connection")).to_have_text("Live")
    sound.unplug("array")
    expect(page.locator("#faults")).to_contain_text("The input device is away")
    expect(page.locator("#dropouts")).to_have_text(re.compile(r"[1-9]"))
    sound.plug("array")
    expect(page.locator("#faults")).to_be_hidden()
    expect(page.locator("#details")).to_contain_text("Outages of the input")
    expect(page.locator("#details")).not_to_contain_text("Echo")
    sound.play(np.tile(with_loopback(), (20, 1)))
    expect(page.locator("#details")).to_contain_text(re.compile(r"Echo removed: [1-9]\d dB"))
    page.close()
