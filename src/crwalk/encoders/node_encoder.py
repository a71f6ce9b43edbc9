"""The paper's encoder, phi: a ResNet or another backbone, with input normalisation and a head."""

from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.encoders.backbone import Backbone
from crwalk.encoders.resnet import ResNet
from crwalk.runtime.precision import precision
from crwalk.runtime.seeds import seeded
from crwalk.settings.fields import Positive, Section
from crwalk.settings.training import Network, Train

EVAL_STAGES = 3  # Appendix G: labels are propagated on res3
SURROUND_WEIGHT = 0.7  # where it is added: more helps large objects, and less helps points


class EncoderConfig(Section):
    """What is stored beside the weights, to rebuild the encoder and use it as it was trained."""

    network: Network = Network()
    head: bool = True
    colour: Literal["rgb", "lightness"] = "rgb"
    mean: tuple[float, float, float] = (0.485, 0.456, 0.406)
    std: tuple[float, float, float] = (0.229, 0.224, 0.225)
    temperature: Positive = 0.07

    @classmethod
    def of(cls, train: Train) -> "EncoderConfig":
        return cls(network=train.network, temperature=train.temperature)

    def for_inference(self) -> "EncoderConfig":
        """An unpadded network is evaluated with padding, so that its map covers the frame."""
        if self.network.padding != "none":
            return self
        return self.replace(network=self.network.replace(padding="reflect"))


class NodeEncoder(nn.Module):
    """The paper's phi, which an objective gets as `encoder`.

    `backbone` is the module that `config` names, where the caller has built it already.
    """

    mean: Tensor
    std: Tensor
    mixed = False  # whether training runs the backbone in bfloat16

    def __init__(
        self, config: EncoderConfig, seed: int = 0, backbone: nn.Module | None = None
    ) -> None:
        super().__init__()
        self.config = config
        self.objective_state: dict[str, Tensor] = {}  # as stored beside the weights
        with seeded(seed):
            if target := config.network.backbone:
                self.backbone = Backbone(target, backbone)
            else:
                self.resnet = ResNet(config.network)
            if config.head:
                self.head = nn.Linear(self.trunk.outputs, config.network.embedding, bias=False)
        for name, values in (("mean", config.mean), ("std", config.std)):
            self.register_buffer(name, torch.tensor(values)[:, None, None], persistent=False)
        if self.is_resnet:
            self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    @property
    def is_resnet(self) -> bool:
        return not self.config.network.backbone

    @property
    def trunk(self) -> ResNet | Backbone:
        return self.resnet if self.is_resnet else self.backbone

    @property
    def patch(self) -> int | None:
        return None if self.is_resnet else self.backbone.stride

    @property
    def channels(self) -> int:
        """Of the map that labels are propagated on."""
        network, channels = self.config.network, self.trunk.outputs
        if self.is_resnet:
            channels >>= network.stages - EVAL_STAGES
        return 2 * channels if network.surround and not network.add_surround else channels

    def normalise(self, images: Tensor) -> Tensor:
        if self.config.colour == "lightness":
            from kornia.color import rgb_to_lab  # slow to import, and only UVC needs it

            images = (rgb_to_lab(images)[:, :1] * 2.55).round().expand_as(images)  # 8-bit L
        return (images - self.mean) / self.std

    def forward(self, images: Tensor) -> Tensor:
        """`feature_map` for objectives: [...,3,H,W] from 0 to 1 -> float32 [...,C,h,w]."""
        flat = images.to(self.mean.device).reshape(-1, *images.shape[-3:])
        with precision(flat.device, self.mixed):
            maps = self.feature_map(flat)
        return maps.float().contiguous().view(*images.shape[:-3], *maps.shape[1:])

    def last_map(self, normalised: Tensor) -> Tensor:
        """The map that the head reads: [B,3,H,W] -> [B,C,h,w]."""
        with precision(normalised.device, self.mixed):
            return self.trunk(normalised)

    def feature_map(self, images: Tensor) -> Tensor:
        """The map for label propagation: [B,3,H,W] from 0 to 1 -> [B,C,h,w]."""
        images = self.normalise(images)
        cells = self.resnet(images, EVAL_STAGES) if self.is_resnet else self.backbone(images)
        if not (reach := self.config.network.surround):
            return cells
        cells = around = F.normalize(cells, dim=1)
        side = 2 * reach + 1
        for kernel, margin in (((side, 1), (reach, 0)), ((1, side), (0, reach))):
            around = F.avg_pool2d(around, kernel, 1, margin)
        around = F.normalize(around, dim=1)
        if self.config.network.add_surround:
            return cells.add(around, alpha=SURROUND_WEIGHT)
        return torch.cat([cells, around], dim=1)

    def project(self, pooled: Tensor) -> Tensor:
        """[...,C] -> [...,D] of unit length, in float32."""
        return F.normalize(self.head(pooled.float()), dim=-1)
