"""The real command in a real browser."""

import json
import re
import signal

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from streambss.editing import Editor, Silence, Swap, parse_annotation
from tests.lab.commands import succeed
from tests.web.editor.driver import (
    RATE,
    button,
    download,
    drag,
    drawn,
    editing,
    exported,
    mixture,
    point,
    settle,
    upload,
    write,
)

MARKUP = '<img src=x onerror=alert(1)><b id="bold">&amp;.wav'
# Notes where each sound starts, and a sum that tells the sounds apart.
LISTEN = """() => {
  window.heard = [];
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (when, offset) {
    heard.push({ offset, energy: this.buffer.getChannelData(0).reduce((sum, x) => sum + x * x, 0) });
    start.call(this, when, offset);
  };
}"""


def separated(audio, *annotations, **settings):
    editor = Editor(audio, RATE, **settings)
    editor.start()
    for annotation in annotations:
        editor.apply(annotation)
    return editor.sources()


def last_annotation(page):
    step = json.loads(download(page, "Save annotations"))["steps"][-1]
    del step["iterations"]
    return parse_annotation(step)


@pytest.fixture
def opened(tmp_path):
    with editing(tmp_path, write(tmp_path / "take.wav", mixture())) as process:
        yield process


def test_a_drag_changes_the_separation_and_undo_restores_it(tabs, opened, tmp_path, capsys):
    page = tabs.open(opened.url)
    settle(page, 1)
    first, first_picture = exported(page), drawn(page)
    assert np.array_equal(first, separated(mixture()))

    drag(page, point(page, 1, 0.3, 2000), point(page, 1, 0.4, 700))
    drag(page, point(page, 1, 0.6, 700), point(page, 1, 0.6, 500))  # moves the lower edge
    button(page, "Apply").click()
    settle(page, 2)
    swap, swapped = last_annotation(page), exported(page)
    assert (swap.source, swap.other, swap.low_hz, swap.high_hz) == pytest.approx((1, 2, 500, 2000), rel=0.03)
    assert np.array_equal(swapped, separated(mixture(), swap))
    assert np.std(swapped - first) > 0.2 * np.std(first) and drawn(page) != first_picture

    button(page, "Undo").click()
    settle(page, 1)
    assert np.array_equal(exported(page), first) and drawn(page) == first_picture
    button(page, "Redo").click()
    settle(page, 2)
    assert np.array_equal(exported(page), swapped)

    page.locator(".suggested button").first.click()
    settle(page, 3)
    assert np.std(exported(page) - first) < 0.3 * np.std(swapped - first)

    page.get_by_label("Mark silence").check()
    drag(page, point(page, 2, 0.05, 500), point(page, 2, 0.2, 500))
    page.keyboard.press("Enter")
    settle(page, 4)
    assert last_annotation(page) == Silence(2, 0.2, 0.8, "b")

    (saved := tmp_path / "saved.json").write_bytes(download(page, "Save annotations"))
    succeed(capsys, "separate", tmp_path / "take.wav", "--annotations", saved, "--out", tmp_path / "out")
    replayed = np.stack([soundfile.read(tmp_path / f"out/source-{n}.wav", dtype="float32")[0] for n in (1, 2)], 1)
    assert np.array_equal(exported(page), replayed)

    page.get_by_role("button", name="First separation").click()
    settle(page, 1)
    page.locator("#annotations-file").set_input_files(saved)
    settle(page, 4)
    assert np.array_equal(exported(page), replayed)
    opened.send_signal(signal.SIGTERM)
    tabs.expect_server_away()
    assert opened.wait(60) == 0 and not list(tmp_path.glob("streambss-annotations*"))


def test_a_phone_shows_the_whole_of_each_choice(tabs, opened):
    page = tabs.open(opened.url, 360, 800)
    settle(page, 1)
    page.get_by_label("Mark silence").check()
    for select in page.locator("#annotation select:enabled").all():
        width = select.bounding_box()["width"]
        select.evaluate("select => { select.style.width = select.style.minWidth = 'max-content'; }")
        assert select.bounding_box()["width"] <= width + 1


def test_uploads_and_their_refusals(tabs, tmp_path):
    audio = mixture()
    with editing(tmp_path) as process:
        page = tabs.open(process.url)
        upload(page, write(tmp_path / MARKUP, audio))
        expect(page.locator("#order")).to_contain_text(MARKUP)
        page.get_by_label("Bases for each source").fill("3")
        button(page, "Separate").click()
        settle(page, 1)
        expect(page.locator("#recording")).to_contain_text(MARKUP)
        assert np.array_equal(exported(page), separated(audio, bases=3))

        page.get_by_label("From (Hz)").fill("300")
        page.get_by_label("To (Hz)").fill("900")
        button(page, "Apply").click()
        settle(page, 2)
        upload(page, write(tmp_path / f"mono{MARKUP}", audio[:, 0]))
        button(page, "Separate").click()
        button(page, "Discard them").click()
        expect(page.get_by_role("alert")).to_contain_text(f"mono{MARKUP} is mono")
        assert page.locator("img, #bold").count() == 0
        page.reload()
        settle(page, 2)

        upload(page, write(tmp_path / "mic10.wav", audio[:, 0]), write(tmp_path / "mic9.wav", audio[:, 1]))
        expect(page.locator("#order p")).to_have_text(["mic9.wavMicrophone 1", "mic10.wavMicrophone 2"])
        button(page, "Move mic10.wav up").click()
        button(page, "Separate").click()
        assert json.loads(download(page, "Save and go on"))["steps"][1]["low_hz"] == 300
        expect(page.locator("#recording")).to_contain_text("mic10.wav, mic9.wav")
        settle(page, 1)
        assert np.array_equal(exported(page), separated(audio))


def test_the_keyboard_alone_edits_and_ctrl_c_keeps_the_work(tabs, opened, tmp_path):
    page = tabs.open(opened.url)
    settle(page, 1)
    keys = page.keyboard

    def tab_to(selector, key="Tab"):
        for _ in range(40):
            keys.press(key)
            if page.locator(f"{selector}:focus").count():
                return
        raise AssertionError(f"Tab never reaches {selector}")

    def submit(*edges):
        for edge, key in zip(edges, ("Tab", "Enter"), strict=True):
            keys.type(edge)
            keys.press(key)

    tab_to("[name=low_hz]")
    submit("400", "1200")
    settle(page, 2)
    tab_to("[name=tool]", "Shift+Tab")
    keys.press("ArrowRight")
    tab_to("[name=method]")
    keys.press("ArrowDown")
    keys.press("Tab")
    submit("0.1", "0.9")
    settle(page, 3)
    for key in "Control+z", "Control+z":
        keys.press(key)
    settle(page, 1)
    for key in "Control+y", "Control+Shift+Z":
        keys.press(key)
    settle(page, 3)

    tab_to(".plot", "Shift+Tab")
    pictures = [drawn(page)]
    for key in "+", "ArrowUp", "0":
        keys.press(key)
        settle(page, 3)
        pictures.append(drawn(page))
    assert len(set(pictures)) == 3 and pictures[-1] == pictures[0]

    page.evaluate(LISTEN)
    keys.press("Space")
    page.wait_for_function("() => parseFloat(document.querySelector('.cursor').style.left) > 5")
    keys.press("Space")
    position = float(page.get_by_label("Position in source 1").input_value())
    keys.press("b")
    keys.press("Space")
    page.wait_for_function("() => heard.length === 2")
    after, before = page.evaluate("() => heard")
    assert before["offset"] == pytest.approx(position) and before["energy"] != after["energy"]
    keys.press("Space")

    tabs.expect_server_away()
    (tmp_path / "streambss-annotations.json").write_text("earlier work")
    opened.send_signal(signal.SIGINT)
    assert opened.wait(60) == 0 and "streambss-annotations-2.json" in opened.stderr.read()
    assert (tmp_path / "streambss-annotations.json").read_text() == "earlier work"
    expect(page.locator("#offline")).to_be_visible()

    port = re.search(r":(\d+)", opened.url)[1]
    with editing(tmp_path, "take.wav", "--annotations", "streambss-annotations-2.json", "--port", port):
        expect(page.locator("#offline")).to_be_hidden()
        expect(page.locator("#unsaved")).to_be_hidden()
        settle(page, 3)
        assert np.array_equal(exported(page), separated(mixture(), Swap(1, 2, 400, 1200), Silence(1, 0.1, 0.9, "a")))


def test_fingers_select_and_zoom_and_a_second_tab_follows(tabs, opened):
    phone, other = tabs.open(opened.url, 390, 844, has_touch=True, is_mobile=True), tabs.open(opened.url)
    settle(phone, 1)
    assert phone.evaluate("() => document.documentElement.scrollWidth") == 390
    screen = phone.context.new_cdp_session(phone)

    def touch(*moments):
        for kind, fingers in zip(("touchStart", "touchMove", "touchEnd"), (*moments, []), strict=True):
            points = [{"x": x, "y": y, "id": index} for index, (x, y) in enumerate(fingers)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    touch([point(phone, 1, 0.2, 200)], [point(phone, 1, 0.2, 1500)])
    expect(phone.get_by_label("To (Hz)")).to_have_value(re.compile(r"^1(49|50)\d$"))
    whole = drawn(phone)
    touch(*([point(phone, 1, 0.5 + side * apart, 3000) for side in (-1, 1)] for apart in (0.1, 0.2)))
    phone.wait_for_function("whole => document.querySelector('canvas').toDataURL() !== whole", arg=whole)
    button(phone, "Apply").tap()
    settle(other, 2)
    swap = last_annotation(other)
    assert (swap.low_hz, swap.high_hz) == pytest.approx((200, 1500), rel=0.03)
