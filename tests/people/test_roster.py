"""The roster on made-up voices: unit vectors, blurred by a known amount."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss.people.prints import LONGEST_PRINT_S, Print, Turn
from streambss.people.roster import MOST_PEOPLE, Roster
from streambss.people.voices import Voices

VOICES = np.eye(200)


def log_odds(heard, known):
    """Up to 2 for each second of the shorter print, for or against."""
    return 2 * min(heard.seconds, known.seconds, 5) * (2 * heard.similarity(known) - 1)


def turns(*script, gap_s=0.5):
    """Each line is a voice, a seat and the seconds of speech. A number is a silence of that length."""
    now_s, made = 0.0, []
    for line in script:
        if isinstance(line, int):
            now_s += line
            continue
        voice, seat, seconds = line
        vector = VOICES[voice] if isinstance(voice, int) else VOICES[list(voice)].mean(0)
        made.append(Turn(len(made) + 1, seat, now_s, now_s + seconds, Print(seconds * vector, seconds)))
        now_s += seconds + gap_s
    return made


def people_of(made):
    """Each turn's person, counted as they first appear: in hindsight, and as it seemed when the turn ended."""
    roster, at_once = Roster(log_odds, keeps_labels=True), []
    for turn in made:
        roster.add(turn)
        at_once.append(roster.guess([]).occupant(turn.source).founder)
    later = [founder for _, founder in sorted(roster.labels().items())]
    return [[list(dict.fromkeys(founders)).index(each) + 1 for each in founders] for founders in (later, at_once)]


def test_those_who_change_seats_keep_their_numbers():
    made = turns((0, 1, 5), (1, 2, 5), (2, 3, 5), 6, (0, 2, 5), (1, 3, 5), (2, 1, 5))
    assert people_of(made) == [[1, 2, 3, 1, 2, 3]] * 2


def test_a_known_voice_in_a_new_seat_is_no_newcomer_and_a_stranger_in_an_old_seat_is():
    assert people_of(turns((0, 1, 5), 6, (0, 2, 5), 6, (1, 2, 5))) == [[1, 1, 2]] * 2


def test_the_seat_decides_when_the_voice_is_unclear():
    made = turns((0, 1, 5), (1, 2, 5), 6, (1, 1, 0.5), ((0, 1), 2, 5), (0, 2, 0))
    assert people_of(made) == [[1, 2, 1, 2, 2]] * 2


def test_later_turns_settle_a_short_one():
    made = turns((0, 1, 5), (1, 2, 5), 6, (1, 1, 1), (0, 2, 5), (1, 1, 5))
    assert people_of(made) == [[1, 2, 2, 1, 2], [1, 2, 1, 1, 2]]


def test_voices_must_be_more_alike_to_be_one_if_they_speak_at_once():
    first, alike = Turn(1, 1, 0, 5, Print(5 * VOICES[0], 5)), Print(4 * VOICES[0] + 3 * VOICES[1], 5)
    assert people_of([first, Turn(2, 2, 1, 6, alike)]) == [[1, 2]] * 2
    assert people_of([first, Turn(2, 2, 11, 16, alike)]) == [[1, 1]] * 2


def test_a_pin_keeps_its_number_whoever_speaks_there():
    made = [Turn(1 + k, 1, 20 * k, 20 * k + 5, Print(5 * VOICES[k], 5), pinned=True) for k in range(3)]
    assert people_of(made) == [[1, 1, 1]] * 2


def test_a_guess_leaves_no_trace():
    roster, (first, second) = Roster(log_odds), turns((0, 1, 5), 9, (1, 1, 5))
    roster.add(first)
    assert roster.guess([second]).occupant(1).founder == 2 and roster.guess([]).occupant(1).founder == 1


def test_everyone_up_to_the_limit_is_remembered_and_no_more():
    crowd = [line for voice in range(MOST_PEOPLE + 5) for line in ((voice, 1, 5), 9)]
    made, roster = turns(*crowd, (5, 1, 5), 9, (0, 1, 5)), Roster(log_odds)
    founders = []
    for turn in made:
        roster.add(turn)
        founders.append(roster.guess([]).occupant(1).founder)
    assert MOST_PEOPLE >= 32 and founders[-2:] == [6, len(made)] and len(roster.guess([]).people) == MOST_PEOPLE


def test_a_print_forgets_old_speech():
    voice = Print(LONGEST_PRINT_S * VOICES[0], LONGEST_PRINT_S)
    for _ in range(50):
        voice += Print(5 * VOICES[1], 5)
    assert voice.seconds == pytest.approx(LONGEST_PRINT_S) and voice.similarity(Print(VOICES[1], 1)) > 0.99


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 4), st.floats(0, 6)), max_size=15), st.floats(-3, 3))
def test_every_turn_gets_a_person_and_every_seat_its_latest_speaker(script, gap_s):
    made, roster = sorted(turns(*script, gap_s=gap_s), key=lambda turn: turn.end_s), Roster(log_odds, keeps_labels=True)
    for turn in made:
        roster.add(turn)
    labels, people = roster.labels(), roster.guess([]).people
    assert set(labels.values()) == {person.founder for person in people}
    seats = sorted((seat, person.founder) for person in people for seat in person.seats)
    assert seats == sorted({turn.source: labels[turn.index] for turn in made}.items())


@pytest.mark.parametrize(("overlap", "people"), [(0, 2), (1, 1)])
def test_a_voice_that_differs_only_in_overlap_is_no_stranger(overlap, people):
    voices, (own, coloured) = Voices(None, None), np.eye(2)
    roster = Roster(voices.log_odds)
    prints = Print(6 * own, 6), Print(0.6 * coloured, 0.6, 0.6 * overlap), Print(1.2 * coloured, 1.2, 1.2 * overlap)
    for index, voice in enumerate(prints, 1):
        roster.add(Turn(index, 1, 8.0 * index, 8.0 * index + 6, voice))
    assert len(roster.guess([]).people) == people
