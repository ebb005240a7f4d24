"""Captions from the real command and a real Whisper model: on standard output, in their file and in Chromium."""

import os
import subprocess
import sys

import numpy as np
import psutil
from playwright.sync_api import expect

from streambss import Caption
from streambss.web.live.captions import KEPT, RecentCaptions
from tests.engine.scenes import RATE, degrees_off
from tests.io.results import lines
from tests.live.dialogue import AZIMUTHS, array_file, dialogue, which_sentence
from tests.web.live.command import Command, wait_until

MARKUP = '<img src=x onerror="alert(1)"><b>é'
FLOOD = """async ([text, count]) => {
    const captions = new (await import("./static/live/captions.js")).Captions();
    captions.reset(count - 1);
    const many = Array.from({ length: count }, (_, index) => ({ serial: index + 1, talker: 9, start_s: index, text }));
    for (const again of [many.slice(0, 2), many]) captions.update({ captions: again, talkers: [] });
    const log = document.getElementById("caption-log");
    return [log.scrollTop > 0, [...log.children].map((line) => line.children[0].textContent)];
}"""


def test_each_talkers_words_are_printed_kept_and_shown_and_the_recogniser_dies_with_the_command(
    tabs, tmp_path, whisper_model
):
    tabs.expect_server_away()
    (file := tmp_path / "captions.jsonl").write_text('{"text": "from an earlier run"}\n')
    words = [sys.executable, "-m", "streambss", "live", "--input", "-", "--rate", RATE, "--input-format", "f32le"]
    words += ["--array", array_file(tmp_path), "--transcribe", "--model", whisper_model, "--language", "en"]
    words += ["--channels", 4, "--ui", "--ui-port", 0]
    sound = np.pad(dialogue(), ((0, 2 * RATE), (0, 0))).astype("<f4")
    with (
        (log := tmp_path / "stderr.txt").open("w") as stderr,
        subprocess.Popen(
            list(map(str, words)), cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=stderr
        ) as process,
    ):
        try:
            process.stdin.write(sound[: 2 * RATE].tobytes())
            page = tabs.open(url := Command(process, log).url)
            page.get_by_label("Name of Talker 1").fill(MARKUP)
            page.keyboard.press("Enter")
            expect(page.get_by_role("button", name=f"Listen to {MARKUP}")).to_be_visible()
            process.stdin.write(sound[2 * RATE :].tobytes())
            process.stdin.flush()

            shown = page.get_by_role("log", name="Captions")
            expect(shown.locator(".who")).to_have_text([MARKUP, "Talker 2"])
            texts = shown.locator(".words").all_inner_texts()
            assert [which_sentence(text) for text in texts] == [0, 1], texts
            late = tabs.open(url, width=360)
            expect(late.locator(".caption .words")).to_have_text(texts)
            assert late.evaluate("() => document.documentElement.scrollWidth") <= 360

            printed = [os.fsdecode(process.stdout.readline()).partition(" ")[2] for _ in texts]
            assert printed == [f"{MARKUP}: {texts[0]}\n", f"Talker 2: {texts[1]}\n"]
            wait_until(lambda: file.read_text().count("\n") == 3)
            earlier, *kept = lines(file)
            assert earlier == {"text": "from an earlier run"}
            assert [(each["talker"], each["name"], each["text"]) for each in kept] == [
                (1, MARKUP, texts[0]),
                (2, None, texts[1]),
            ]
            assert degrees_off([each["azimuth"] for each in kept], AZIMUTHS).max() < 10

            (recogniser,) = psutil.Process(process.pid).children()
            recogniser.suspend()
        finally:
            process.kill()
    wait_until(lambda: not is_alive(recogniser))

    assert late.evaluate(FLOOD, [MARKUP, 30]) == [True, [f"0:00:{second:02}" for second in range(1, 30)]]
    expect(late.locator(".caption .words").last).to_have_text(MARKUP)
    assert page.locator("img, b").count() == late.locator("img, b").count() == 0


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_only_the_latest_are_kept_for_pages_that_open_late():
    recent = RecentCaptions()
    for number in range(1, KEPT + 6):
        recent.add(Caption(1, None, 0, 1, "", 0, None, str(number)))
    assert [entry["text"] for entry in recent.after(0)] == [str(number) for number in range(6, KEPT + 6)]
    assert [entry["text"] for entry in recent.after(KEPT + 4)] == [str(KEPT + 5)]
