"""Video with exact labels: textured blobs and jointed figures over a moving photograph."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from crwalk.data.media.images import Pixels, read_rgb

# Positions are complex, x + iy, so that one product turns and scales.
PHOTOGRAPHS = (
    "chelsea.png", "coffee.png", "ihc.png", "motorcycle_left.png",
    "brick.png", "grass.png", "gravel.png",
)  # fmt: skip
# JHMDB's joints; of each pair the right one comes first.
NECK, BELLY, FACE, SHOULDER, HIP, ELBOW, KNEE, WRIST, ANKLE = 0, 1, 2, 3, 5, 7, 9, 11, 13
# From joint, to joint, half-width in figure heights, and part id.
LIMBS = (
    *((HIP + side, KNEE + side, 0.075, 9) for side in (0, 1)),
    *((KNEE + side, ANKLE + side, 0.065, 16 + side) for side in (0, 1)),
    (NECK, BELLY, 0.14, 5),
    (FACE, NECK, 0.095, 13),
    *((SHOULDER + side, ELBOW + side, 0.06, 7) for side in (0, 1)),
    *((ELBOW + side, WRIST + side, 0.055, 14 + side) for side in (0, 1)),
)


class Shot(NamedTuple):
    rgb: Pixels  # [H,W,3]
    objects: Pixels  # [H,W] ids
    parts: Pixels  # [H,W] ids of the figure's parts
    joints: np.ndarray  # [15,2] of the figure


@dataclass
class Patch:
    """A textured shape at one moment. `local` maps pixels to its own coordinates."""

    centre: complex
    reach: float
    local: Callable[[np.ndarray], np.ndarray]
    covers: Callable[[np.ndarray], np.ndarray]
    texture: "Texture"
    part: int = 0


@cache
def _photograph(name: str) -> Pixels:
    return read_rgb(Path(str(files("skimage") / "data" / name)))


class Wave:
    """A smooth swing between -size and size."""

    def __init__(self, rng: Generator, size: float, hertz: float) -> None:
        self.size, self.phase = size, rng.uniform(0, 2 * np.pi)
        self.speed = 2 * np.pi * hertz * rng.uniform(0.7, 1.3)

    def __call__(self, t: float) -> float:
        return self.size * float(np.sin(self.speed * t + self.phase))


class Texture:
    """Part of a photograph, tinted, under light that changes."""

    def __init__(self, rng: Generator) -> None:
        self.image = _photograph(PHOTOGRAPHS[rng.integers(len(PHOTOGRAPHS))])
        self.origin = complex(*rng.uniform(100, 300, 2))
        self.zoom = rng.uniform(1.0, 1.6) * np.exp(2j * np.pi * rng.random())
        self.tint, self.light = rng.uniform(0.55, 1.3, 3), Wave(rng, 0.25, 0.4)

    def sample(self, where: np.ndarray, t: float) -> np.ndarray:
        z = self.origin + where * self.zoom
        # Mirrored at the photograph's edges.
        y, x = (
            np.abs((v.astype(int) + side - 1) % (2 * side - 2) - side + 1)
            for v, side in zip((z.imag, z.real), self.image.shape, strict=False)
        )
        return self.image[y, x] * (self.tint * (1 + self.light(t)))


class Actor:
    def __init__(self, rng: Generator, height: int, width: int) -> None:
        self.middle = complex(width, height) / 2
        self.x, self.y = Wave(rng, 0.33 * width, 0.3), Wave(rng, 0.22 * height, 0.3)
        self.turn, self.grow = Wave(rng, 0.5, 0.3), Wave(rng, 0.15, 0.3)

    def pose(self, t: float) -> tuple[complex, complex]:
        """Where it is, and its turn and growth."""
        return self.middle + complex(self.x(t), self.y(t)), np.exp(self.grow(t) + 1j * self.turn(t))


class Blob(Actor):
    def __init__(self, rng: Generator, height: int, width: int) -> None:
        super().__init__(rng, height, width)
        self.radius, self.texture = rng.uniform(0.14, 0.2) * height, Texture(rng)
        self.stretch = Wave(rng, 0.2, 0.5)
        self.lobes = [(k, rng.uniform(0, 2 * np.pi), Wave(rng, 0.14, 0.4)) for k in (2, 3, 5)]

    def patches(self, t: float) -> Iterator[Patch]:
        (centre, frame), stretch = self.pose(t), 1 + self.stretch(t)

        def local(z: np.ndarray) -> np.ndarray:
            z = (z - centre) / frame
            return z.real / stretch + 1j * z.imag * stretch

        def covers(z: np.ndarray) -> np.ndarray:
            bulge = sum(wave(t) * np.cos(k * np.angle(z) + phase) for k, phase, wave in self.lobes)
            return np.abs(z) < self.radius * (1 + bulge)

        yield Patch(centre, 1.8 * self.radius * abs(frame), local, covers, self.texture)


class Figure(Actor):
    def __init__(self, rng: Generator, height: int, width: int) -> None:
        super().__init__(rng, height, width)
        self.y.size /= 2  # it is tall, and should stay in view
        self.height = rng.uniform(0.6, 0.7) * height
        self.textures = {part: Texture(rng) for part in sorted({limb[3] for limb in LIMBS})}
        self.swings = {joint: Wave(rng, 0.45, 0.7) for joint in range(ELBOW, ANKLE + 2)}

    def joints(self, t: float) -> np.ndarray:
        z = np.zeros(15, complex)
        z[[NECK, BELLY, FACE]] = -0.27j, 0, -0.42j
        for side, sign in enumerate((-1, 1)):
            z[SHOULDER + side], z[HIP + side] = sign * 0.14 - 0.27j, sign * 0.08 + 0.08j
            for start, lean in ((SHOULDER, 0.8), (HIP, 0.25)):
                bone = 0.21j * np.exp(-1j * sign * lean)
                for joint in (start + side + 4, start + side + 8):
                    bone *= np.exp(1j * self.swings[joint](t))
                    z[joint] = z[joint - 4] + bone
        centre, frame = self.pose(t)
        return centre + z * frame * self.height

    def patches(self, t: float) -> Iterator[Patch]:
        joints, growth = self.joints(t), abs(self.pose(t)[1])
        for i, (start, end, half_width, part) in enumerate(LIMBS):
            yield self._limb(joints[start], joints[end], half_width * self.height, growth, part, i)

    def _limb(self, a: complex, b: complex, half: float, growth: float, part: int, i: int) -> Patch:
        length, shift = abs(b - a) / growth, 40j * i  # each limb shows another bit of its texture

        def local(z: np.ndarray) -> np.ndarray:
            return (z - a) / (b - a) * length + shift

        def covers(z: np.ndarray) -> np.ndarray:
            return np.abs(z - shift - z.real.clip(0, length)) < half

        reach = (length / 2 + half) * growth
        return Patch((a + b) / 2, reach, local, covers, self.textures[part], part)


class Scene:
    """Two blobs, and a figure that passes in front of one and behind the other."""

    def __init__(self, rng: Generator, height: int, width: int) -> None:
        self.pixels = np.arange(width) + 1j * np.arange(height)[:, None]
        self.camera, self.background = Actor(rng, height // 2, width // 2), Texture(rng)
        self.camera.turn.size /= 4
        self.figure = Figure(rng, height, width)
        self.actors: tuple[Blob | Figure, ...] = (
            Blob(rng, height, width),
            self.figure,
            Blob(rng, height, width),
        )
        for i, actor in enumerate(self.actors):  # they start apart, and so in view
            actor.x.phase = (i - 1) * rng.uniform(1.0, 2.1)
        self.figure.x.phase = np.pi * rng.integers(2)

    def shoot(self, t: float) -> Shot:
        centre, frame = self.camera.pose(t)
        rgb = self.background.sample((self.pixels - 2 * centre) / frame, t)
        objects, parts = np.zeros((2, *self.pixels.shape), np.uint8)
        for id_, actor in enumerate(self.actors, 1):
            for patch in actor.patches(t):
                box = tuple(
                    slice(max(0, int(v - patch.reach)), max(0, int(v + patch.reach) + 2))
                    for v in (patch.centre.imag, patch.centre.real)
                )
                local = patch.local(self.pixels[box])
                inside = patch.covers(local)
                rgb[box][inside] = patch.texture.sample(local[inside], t)
                objects[box][inside], parts[box][inside] = id_, patch.part
        joints = self.figure.joints(t)
        xy = np.stack([joints.real, joints.imag], axis=1)
        return Shot(rgb.clip(0, 255).astype(np.uint8), objects, parts, xy)
