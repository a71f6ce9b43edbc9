"""A tiny data set in the layout of YouTube-VOS."""

import json

import numpy as np
from PIL import Image

from crwalk.data.media.masks import write_mask
from support.videos import texture

LATE = 4  # the frame in which the second object enters


def truth(t):
    ids = np.zeros((96, 128), np.uint8)
    ids[8:40, 8 + t : 48 + t] = 1
    ids[56:88, 70 - t : 110 - t] = 2 if t >= LATE else 0
    return ids


def write_youtube_vos(root, first_only=False, meta=True):
    """One video of 11 frames, with a mask for every second one."""
    frames, masks = root / "JPEGImages/a", root / "Annotations/a"
    frames.mkdir(parents=True)
    masks.mkdir(parents=True)
    colours = np.array([[0, 0, 0], [190, 0, 0], [0, 0, 190]], np.uint8)
    for t in range(11):
        Image.fromarray(texture(96, 128) // 4 + colours[truth(t)]).save(frames / f"{t:05d}.jpg")
    starts = {1: 0, 2: LATE}
    given = {t: truth(t) for t in range(0, 11, 2)}
    if first_only:
        given = {t: truth(t) * (truth(t) == id_) for id_, t in starts.items()}
    for t, ids in given.items():
        write_mask(masks / f"{t:05d}.png", ids)
    if meta:
        objects = {i: {"frames": [f"{t:05d}" for t in range(s, 11, 2)]} for i, s in starts.items()}
        (root / "meta.json").write_text(json.dumps({"videos": {"a": {"objects": objects}}}))
    return root
