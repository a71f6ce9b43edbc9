"""Learn features by telling which whole frames come from the same video.

This is a small version of VINCE (Gordon et al. 2020) and of the contrastive form of VFS (Xu and
Wang 2021). Half of a clip's frames are queries, and the others are keys from a momentum encoder.
The keys of other clips, and of earlier batches, are the negatives.
"""

import copy
from typing import Any

import torch
from kornia import augmentation as K
from torch import Tensor, nn
from torch.nn import functional as F


class Embedding(nn.Module):
    """[B,T,3,H,W] -> [B,T,D], of unit length."""

    def __init__(self, encoder: nn.Module, dimension: int) -> None:
        super().__init__()
        self.encoder, width = encoder, encoder.channels
        self.head = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, dimension))

    def forward(self, images: Tensor) -> Tensor:
        return F.normalize(self.head(self.encoder(images).mean(dim=(-2, -1))), dim=-1)


class FrameContrast(nn.Module):
    """`queue` is how many earlier keys are kept, and `momentum` is the decay of their encoder."""

    def __init__(
        self, encoder: nn.Module, train: Any, queue: int = 256, momentum: float = 0.99
    ) -> None:
        super().__init__()
        self.temperature, self.momentum = train.temperature, momentum
        self.online = Embedding(encoder, train.embedding)
        self.averaged = copy.deepcopy(self.online).requires_grad_(False)
        self.crop = K.RandomResizedCrop((train.frame_size, train.frame_size), scale=(0.2, 1))
        # A buffer is saved in the checkpoints, so a resumed run has the same negatives.
        self.register_buffer("queue", F.normalize(torch.randn(queue, train.embedding), dim=-1))

    def forward(self, clips: Any) -> dict[str, Tensor]:
        views = self.crop(clips.images.flatten(0, 1)).view_as(clips.images)
        early, late = views.chunk(2, dim=1)
        queries = self.online(early)  # [B,Q,D]
        with torch.no_grad():
            pairs = zip(self.averaged.parameters(), self.online.parameters(), strict=True)
            for averaged, online in pairs:
                averaged.lerp_(online, 1 - self.momentum)
            keys = self.averaged(late)  # [B,K,D]

        positives = queries @ keys.mT / self.temperature  # [B,Q,K]
        candidates = torch.cat([keys.flatten(0, 1), self.queue])
        clip = torch.arange(len(keys), device=keys.device)
        is_own = torch.arange(len(candidates), device=keys.device) // keys.shape[1] == clip[:, None]
        negatives = (queries @ candidates.T / self.temperature).masked_fill(is_own[:, None], -1e4)
        # InfoNCE for each positive pair, against all the negatives.
        loss = F.softplus(negatives.logsumexp(dim=-1, keepdim=True) - positives).mean()
        self.queue.copy_(candidates[: len(self.queue)])
        hits = positives > negatives.amax(dim=-1, keepdim=True)
        return {"loss": loss, "accuracy": hits.float().mean()}
