"""Simulation, scoring and reports. The names below are the public ones; docs/simulation.md describes them."""

from streambss.lab.builtin import demo_scene, paper_scene
from streambss.lab.mismatch import Mismatch
from streambss.lab.rendering import Rendering, render
from streambss.lab.scene import Scene
from streambss.lab.scenefile import read_scene
from streambss.lab.scoring import Ratios, Score, score
from streambss.lab.sounds import Noise, Speaker

__all__ = [
    "Mismatch",
    "Noise",
    "Ratios",
    "Rendering",
    "Scene",
    "Score",
    "Speaker",
    "demo_scene",
    "paper_scene",
    "read_scene",
    "render",
    "score",
]
