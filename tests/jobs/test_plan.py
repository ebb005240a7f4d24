import shutil

import pytest

from tests.jobs.takes import QUICK, counts, finished, separate, summary, take


@pytest.mark.parametrize("out", ["elsewhere", "in/results", "in"])
def test_a_folder_keeps_its_tree_and_results_are_never_inputs(tmp_path, capsys, out):
    for name in "a.wav", "day 1/a.FLAC", "day 1/deep/rest.wav", ".hidden.wav", ".git/b.wav":
        take(tmp_path / "in" / name)
    (tmp_path / "in/notes.txt").write_text("Not sound.")
    (tmp_path / "in/loop").symlink_to(tmp_path / "in")
    for expected in counts(3, 0, 0), counts(0, 3, 0):
        status, messages = separate(capsys, tmp_path / "in", "--out", tmp_path / out, *QUICK)
        assert status == 0 and expected in messages
        assert finished(tmp_path / out) == {"a", "day 1/a", "day 1/deep/rest"}


def test_among_other_inputs_a_folder_keeps_its_name_and_an_empty_one_fails(tmp_path, capsys):
    (tmp_path / "empty").mkdir()
    inputs = take(tmp_path / "in/a.wav").parent, take(tmp_path / "b.wav"), tmp_path / "empty"
    status, messages = separate(capsys, *inputs, "--out", tmp_path / "out", *QUICK)
    assert status == 1 and "no recordings in" in messages and counts(2, 0, 1) in messages
    assert finished(tmp_path / "out") == {"in/a", "b"}


def test_an_empty_folder_or_an_out_that_is_a_file_gets_one_message(tmp_path, capsys):
    status, messages = separate(capsys, tmp_path, "--out", tmp_path / "out", *QUICK)
    assert status == 1 and "no recordings in" in messages and not any(tmp_path.iterdir())
    status, messages = separate(capsys, take(tmp_path / "a.wav"), take(tmp_path / "b.wav"), "--out", __file__, *QUICK)
    assert status == 1 and "is a file" in messages and len(messages.splitlines()) == 1


def test_names_stay_when_namesakes_are_added_or_everything_moves(tmp_path, capsys):
    folder, out = take(tmp_path / "in/take.wav").parent, tmp_path / "out"
    separate(capsys, folder, "--out", out, *QUICK)
    take(folder / "take.flac", 1)
    assert counts(1, 1, 0) in separate(capsys, folder, "--out", out, *QUICK)[1]
    take(folder / "take-2.wav", 2)
    assert counts(1, 2, 0) in separate(capsys, folder, "--out", out, *QUICK)[1]
    inputs = {name: summary(out / name)["input"].rpartition("/")[2] for name in finished(out)}
    assert inputs == {"take": "take.wav", "take-2": "take.flac", "take-2-2": "take-2.wav"}
    assert counts(0, 3, 0) in separate(capsys, shutil.copytree(folder, tmp_path / "moved"), "--out", out, *QUICK)[1]


def test_the_order_of_namesakes_does_not_matter_on_a_rerun(tmp_path, capsys):
    inputs = [take(tmp_path / f"{seed}/take.wav", seed) for seed in range(3)]
    separate(capsys, *inputs[:2], "--out", tmp_path / "out", *QUICK)
    assert counts(1, 2, 0) in separate(capsys, *inputs[::-1], "--out", tmp_path / "out", *QUICK)[1]
