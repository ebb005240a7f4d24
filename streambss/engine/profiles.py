"""The engine's settings, by name. The defaults are those of the `default` profile."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    hop_ms: int = 32
    window_ms: int = 192  # long enough to hold most of a room's response
    fall_ms: int = 48  # the analysis window's falling flank
    synthesis_ms: int = 80  # the look-ahead, unless frames are held
    fade_ms: int = 8  # from one frame's output to the next; 0 overlaps them as far as the look-ahead allows
    held_frames: int = 0  # a frame is filtered this much later, by models that have heard what follows it

    minibatch_frames: int = 48  # the latest frames, which each update reads
    bases: int = 8  # of each source's NMF
    hops_per_frame: int = 1  # the models learn from one frame in this many
    hops_per_update: int = 8  # a whole update is spread over this many
    partial_updates: int = 1  # for each injection
    plain: bool = False  # the paper's model: a source per microphone, no memory, no anchors, no second stage
    filter_steps: tuple[int, int] = (2, 2)  # of the second stage, before and after absent talkers are turned down
    gating_hz: float = 4000  # above this, it takes no steps before, and the bins have no say in who is absent

    band_hz: tuple[float, float] = (250, 7200)  # this and the next two are the localiser's
    elevation: bool = True
    apart_deg: float = 15  # a direction this near to a talker's is theirs

    @property
    def live(self) -> bool:
        return not self.held_frames


PROFILES = {
    "default": Profile(),
    "low-latency": Profile(
        hop_ms=8,
        window_ms=128,
        fall_ms=8,
        synthesis_ms=16,
        fade_ms=0,
        hops_per_frame=4,
        hops_per_update=32,
        filter_steps=(1, 1),
    ),
    "best": Profile(
        fall_ms=96, synthesis_ms=192, fade_ms=0, held_frames=90, minibatch_frames=96, hops_per_update=4, gating_hz=8000
    ),
    "paper": Profile(
        hop_ms=16,
        window_ms=64,
        fall_ms=32,
        synthesis_ms=64,
        fade_ms=0,
        minibatch_frames=200,
        hops_per_update=1,
        partial_updates=10,
        plain=True,
        band_hz=(250, 3200),
        elevation=False,
        apart_deg=10,
    ),
}
