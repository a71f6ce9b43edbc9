"""The README's pictures: `builtin` on the demo's scenes."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import crwalk
from crwalk.cli.pictures import compare, walk
from crwalk.data.archives import unpack
from crwalk.data.media.overlay import COLOURS
from crwalk.data.scenes import Scene
from crwalk.data.synthetic import TRAIN_FPS, generate
from crwalk.settings.params import load_settings

PICTURE = Path("docs/demo.png")
SEED, SIZE, SHOWN = 6, (320, 400), (0, 6, 12)  # a scene that is easy to read
DIFFERENCES, WALK = Path("docs/differences.jpg"), Path("docs/walk.jpg")


def readme() -> Iterator[str]:
    scene, tracker = Scene(np.random.default_rng(SEED), *SIZE), crwalk.Tracker()
    figure = Figure((12, 4), layout="constrained")
    panels, trails = iter(figure.subplots(1, len(SHOWN))), []
    for t in range(SHOWN[-1] + 1):
        shot = scene.shoot(t / TRAIN_FPS)
        result = tracker.step(shot.rgb)
        if t == 0:
            tracker.add_mask(np.where(shot.objects == 2, 0, shot.objects))  # the blobs
            result = tracker.add_points(dict(enumerate(shot.joints[[1, 2, 7, 8, 9, 10]])))
        trails.append([point[:2] for point in result.points.values()])
        if t in SHOWN:
            axes = next(panels)
            axes.imshow(shot.rgb)
            for id_, colour in ((1, COLOURS[5] / 255), (3, COLOURS[4] / 255)):
                inside = result.mask == id_
                axes.contourf(inside, [0.5, 1], colors=[colour], alpha=0.35)
                axes.contour(inside, [0.5], colors=[colour], linewidths=3)
            axes.plot(*np.moveaxis(trails, 2, 0), color="yellow", linewidth=2)
            axes.scatter(*np.transpose(trails[-1]), 130, "yellow", edgecolors="black", zorder=3)
            axes.set_title(f"Followed to frame {t}" if t else "Given: masks and points", size=19)
            axes.set(xlim=(0, SIZE[1] - 1), ylim=(SIZE[0] - 1, 0))
            axes.axis("off")
    figure.supxlabel("A chosen synthetic scene, tracked with the builtin weights", color="0.3")
    figure.savefig(PICTURE, dpi=100)
    yield f"| Wrote {PICTURE} | | | | |"


def explanations() -> Iterator[str]:
    """What the README's commands `compare` and `walk` draw."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        generate("davis", load_settings({"preset": "demo"}).synthetic, folder / "archive")
        unpack(folder / "archive", folder / "data")
        compare("davis", "builtin", "random", data=folder / "data", out=folder / "out", videos=2)
        Image.open(folder / "out/differences.png").convert("RGB").save(DIFFERENCES, quality=85)
        video = folder / "data/DAVIS/JPEGImages/480p/scene-03"
        walk(video, "builtin", "random", point=(190, 50), out=folder / "walk.png")
        Image.open(folder / "walk.png").convert("RGB").save(WALK, quality=85)
    yield f"| Wrote {DIFFERENCES} and {WALK} | | | | |"
