import numpy as np

from streambss import MicArray, Talker
from streambss.lab import Scene, Speaker, render, score
from streambss.lab.demo import Trial
from streambss.lab.page import demo_page


def test_a_poor_separation_is_shown_as_it_is():
    talkers = [Speaker("slt", azimuth_deg=0), Speaker("rms", azimuth_deg=90)]
    truth = render(Scene(MicArray([[0, 0], [0.1, 0]], name="<pair>"), talkers, duration_s=2, rt60_s=0))
    outputs = {4: truth.images[0], 7: np.zeros_like(truth.images[0])}
    events = tuple(Talker(4, 0, azimuth, None, True, 1.0) for azimuth in (358.0, 4.0))
    scores = score(truth.images, list(outputs.values()), truth.mixture)
    page = demo_page(Trial(truth, outputs, truth.images[1], events, scores, engine_s=4, lookahead_s=0.064))
    for expected in "Talker 4", "found at 1&deg;", "Not found", "Extra output 7", "0.5&times;", "&lt;pair&gt;":
        assert expected in page
