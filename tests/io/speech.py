"""Made-up talk: bursts of noise, with the events that the localiser would give for them."""

from itertools import pairwise

import numpy as np

from streambss import Result, Talker

RATE = 8000
STEP = 1280
AHEAD = 640


def talk(bursts, seconds, *, late_s=0.3, cuts=None, offset=0):
    """`bursts` lists (talker, start_s, end_s). Talkers 1 and 3 share a slot. Gives the results and each one's sound."""
    rng, samples = np.random.default_rng(0), round(seconds * RATE)
    clean = {number: np.zeros(samples, np.float32) for number, _, _ in bursts}
    for number, start_s, end_s in bursts:
        span = clean[number][round(start_s * RATE) : round(end_s * RATE)]
        span[:] = rng.normal(0, 0.1, len(span))
    audio, owners = np.zeros((samples, 2), np.float32), np.zeros((samples, 2), np.int32)
    events, holders, heard = [], {}, {}
    for now in range(STEP, samples, STEP):
        for number, start_s, end_s in bursts:
            if start_s + late_s <= now / RATE < end_s + STEP / RATE:
                heard[number], slot = now, (number - 1) % 2
                if holders.get(slot) != number:
                    holders[slot], owners[now - AHEAD :, slot] = number, number
                    audio[now - AHEAD :, slot] = clean[number][now - AHEAD :]
        for slot, number in holders.items():
            azimuth = (120 * (number - 1) + (-1) ** (now // STEP)) % 360
            events.append(Talker(number, slot, azimuth, 10.0, now - heard[number] < 0.65 * RATE, (offset + now) / RATE))
    rest = sum(clean.values()) - audio.sum(1)
    times = np.round([event.time_s * RATE - offset - AHEAD for event in events])
    results = []
    for a, b in pairwise(sorted({0, samples, *(range(0, samples, 800) if cuts is None else cuts)})):
        due = tuple(events[np.searchsorted(times, a, "right") : np.searchsorted(times, b, "right")])
        results.append(Result(offset + a, audio[a:b], rest[a:b], owners[a:b], (), due, ()))
    return results, clean
