"""`crwalk.track` with a mask at 480p, from frames to files."""

import tempfile
from collections.abc import Iterator
from functools import partial

import crwalk
from bench.measure import DATA, line, medians
from crwalk.runtime.folders import list_images


def masks() -> Iterator[str]:
    video, mask = DATA / "DAVIS/JPEGImages/480p/dog", DATA / "DAVIS/Annotations/480p/dog/00000.png"
    with tempfile.TemporaryDirectory() as out:
        run = partial(crwalk.track, video, crwalk.load_encoder(), out, mask=mask, overwrite=True)
        times = medians(*(partial(run, protocol=name) for name in ("crw", "track")), rounds=3)
    note = " and ".join(f"{len(list_images(video)) / time:.1f}" for time in times)
    yield line("Tracking a mask: crw, then track", *times, f"{note} frames a second")
