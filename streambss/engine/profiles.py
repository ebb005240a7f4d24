"""The engine's settings, by name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    hop_ms: int = 32
    window_ms: int = 128
    fall_ms: int = 40  # the analysis window's falling flank
    synthesis_ms: int = 80
    live: bool = True

    minibatch_frames: int = 48
    bases: int = 8
    hops_per_frame: int = 1  # the minibatch takes one frame in this many
    hops_per_update: int = 8
    partial_updates: int = 2
    held_frames: int = 0  # a frame is filtered this much later, by models that have heard what follows it
    plain: bool = False  # the paper's model: a source per microphone, no memory, no anchors, no second stage

    band_hz: tuple[float, float] = (250, 7200)
    elevation: bool = True
    apart_deg: float = 15  # a direction this near to a talker's is theirs


PROFILES = {
    "default": Profile(),
    "low-latency": Profile(hop_ms=8, window_ms=96, fall_ms=8, synthesis_ms=16, hops_per_frame=4, hops_per_update=32),
    "best": Profile(window_ms=192, fall_ms=96, synthesis_ms=192, live=False, minibatch_frames=96, held_frames=90),
    "paper": Profile(
        hop_ms=16,
        window_ms=64,
        fall_ms=32,
        synthesis_ms=64,
        minibatch_frames=200,
        hops_per_frame=1,
        hops_per_update=1,
        partial_updates=10,
        plain=True,
        band_hz=(250, 3200),
        elevation=False,
        apart_deg=10,
    ),
}
