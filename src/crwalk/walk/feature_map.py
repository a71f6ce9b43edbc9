"""Appendix C: encode each frame once, and pool its map into the nodes."""

import math

from torch import Tensor

from crwalk.data.clips import Clip
from crwalk.encoders.node_encoder import NodeEncoder
from crwalk.settings.training import STRIDE, Train
from crwalk.walk.objective import WalkObjective
from crwalk.walk.patches import crop, pool


class FeatureMapObjective(WalkObjective):
    """The controls that hide the border enlarge the frame by what they lose, to keep N the same."""

    def __init__(self, encoder: NodeEncoder, train: Train) -> None:
        super().__init__(encoder, train)
        hides_border = encoder.is_resnet and (train.padding == "none" or train.small_field)
        self._margin = math.ceil(encoder.resnet.reach() / STRIDE) if hides_border else 0

    def _node_features(self, clips: Clip) -> Tensor:
        train, margin = self.settings, self._margin
        boxes = clips.frame_boxes.flatten(0, 1)[:, None]
        images = crop(self._frames(clips), boxes, train.frame_size + 2 * STRIDE * margin)
        maps = self.encoder.last_map(images)
        if margin and train.padding != "none":
            maps = maps[..., margin:-margin, margin:-margin]
        return pool(maps.float(), train.grid).unflatten(0, clips.frames.shape[:2])
