import copy

import numpy as np

from streambss.kernels.layout import WIDTH, aligned, complex_from_lanes, to_lanes
from streambss.models.fastmnmf import START_RANGE
from streambss.models.published import FRAMES_PER_MATCH, SPEECH_FRAMES, PublishedOnlineModel
from tests.kernels import equations as eq
from tests.kernels.equations import BASES, BINS, FRAMES, assert_close, plain, random_model
from tests.kernels.online_method import OnlineMethod

MICS, PARTIAL_UPDATES = 4, 3


def feed(online, x):
    online.model.X[:, online.head] = to_lanes(x)
    online.advance()


def started(rng):
    """With a full minibatch that wraps round the ring, and that has had a few updates."""
    online = PublishedOnlineModel(random_model(MICS, MICS, 0), PARTIAL_UPDATES, 100, (0, 3200), blind=True)
    for _ in range(FRAMES + 2):
        feed(online, eq.gaussian(rng, BINS, MICS) * rng.gamma(2, 0.3, MICS))
    return online


def oracle(online):
    p = plain(online.model)
    return OnlineMethod(X=p.X[:, online.minibatch], Q=p.Q, W=p.W, H=p.H[online.minibatch], G=p.G)


def test_the_model_follows_the_plain_statement_of_the_method():
    rng = np.random.default_rng(0)
    online = started(rng)
    model, method = online.model, oracle(online)
    images, powers = aligned(MICS, BINS // WIDTH, 2, WIDTH), aligned(BINS // WIDTH, MICS, WIDTH)
    first_microphone = to_lanes(np.tile(np.eye(MICS)[0], (BINS, 1)))
    for step in range(12):
        draws = copy.deepcopy(model.rng)
        if step == 0:
            steering, restarted = eq.gaussian(rng, BINS, MICS), copy.copy(model)
            restarted.W, restarted.H, restarted.G, restarted.rng = model.W.copy(), model.H.copy(), model.G.copy(), draws
            restarted.restart(2)
            start = plain(restarted)
            method.inject(2, steering, start.W[:, 2], start.H[online.minibatch, 2], PARTIAL_UPDATES)
            online.inject(2, to_lanes(steering))
        # The model starts a new frame round the mean of all places in its ring but the last, at its own scales.
        places = online.minibatch
        scales = method.H.sum(0) / model.H[places].sum(0)
        activations = model.H[:-1].mean(0) * scales * draws.uniform(*START_RANGE, (MICS, BASES))
        x = eq.gaussian(rng, BINS, MICS)
        method.advance(x, activations)
        feed(online, x)
        model.separate(online.minibatch[-1], first_microphone, images, powers)
        assert_close(complex_from_lanes(images.swapaxes(0, 1)), method.images()[:, :, 0], 5e-3)


def test_whitening_and_scaling_frames_only_change_the_starting_values():
    rng = np.random.default_rng(1)
    method = oracle(started(rng))
    whitener, levels = np.eye(MICS) + 0.2 * rng.normal(size=(BINS, MICS, MICS)), rng.uniform(0.1, 10, FRAMES)
    changed = copy.deepcopy(method)
    changed.X = np.einsum("fij,ftj,t->fti", whitener, method.X, levels[1:])
    changed.Q, changed.H = method.Q @ np.linalg.inv(whitener), method.H * levels[1:, None, None] ** 2
    x, activations = eq.gaussian(rng, BINS, MICS), method.H.mean(0)
    method.advance(x, activations)
    changed.advance(levels[0] * np.einsum("fij,fj->fi", whitener, x), levels[0] ** 2 * activations)
    assert_close(changed.images(), levels[0] * np.einsum("fij,fnj->fni", whitener, method.images()), 1e-8)


def test_an_iss_step_leaves_nothing_of_an_injected_steering_vector():
    rng = np.random.default_rng(2)
    method = oracle(started(rng))
    V, inverses = eq.covariances(method) / len(method.H), []
    for _ in range(2):
        method.inject(1, eq.gaussian(rng, BINS, MICS), method.W[:, 1], method.H[:, 1], updates=0)
        inverses.append(np.linalg.inv(eq.iss(method.Q, V, 1)))
    assert_close(*(inverse / inverse[:, :1] for inverse in inverses), 1e-8)  # up to each column's scale


def test_updates_wait_until_somebody_has_spoken():
    rng = np.random.default_rng(3)
    online = PublishedOnlineModel(random_model(MICS, MICS, 0), PARTIAL_UPDATES, 100, (0, 3200))
    for frame in range(2 * FRAMES + SPEECH_FRAMES + 5):
        if frame == 2 * FRAMES:
            online.inject(0, to_lanes(eq.gaussian(rng, BINS, MICS)))
        feed(online, eq.gaussian(rng, BINS, MICS))
    assert online.updates == 5


def test_a_slot_puts_out_the_source_that_points_at_its_talker():
    rng = np.random.default_rng(4)
    online = PublishedOnlineModel(random_model(MICS, MICS, 0), PARTIAL_UPDATES, 100, (0, 3200))
    before = plain(online.model).inverse
    for slot, column in (0, 3), (1, 0):
        online.redirect(slot, to_lanes(before[:, :, column] / np.linalg.norm(before[:, :, column], axis=1)[:, None]))
    for _ in range(FRAMES_PER_MATCH):
        feed(online, eq.gaussian(rng, BINS, MICS))
    assert not online.updates and online.order[:2].tolist() == [3, 0] and sorted(online.order) == [0, 1, 2, 3]

    online.inject(3, to_lanes(eq.gaussian(rng, BINS, MICS)))  # must spare the first talker, who is on source 3
    assert_close(plain(online.model).inverse[:, :, [0, 3]], before[:, :, [0, 3]])

    online.model.A[:] = np.nan
    for _ in range(FRAMES_PER_MATCH):
        feed(online, eq.gaussian(rng, BINS, MICS))
    assert online.order[:2].tolist() == [3, 0]
