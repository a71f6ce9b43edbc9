"""The paper's encoder, phi: a ResNet with its input normalisation and its linear head."""

from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.encoders.resnet import ResNet
from crwalk.settings import Network, Section, Train
from crwalk.settings.fields import Positive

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
    """The paper's phi. Training uses `project`, and label propagation uses `forward`."""

    mean: Tensor
    std: Tensor

    def __init__(self, config: EncoderConfig, seed: int = 0) -> None:
        super().__init__()
        self.config = config
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.resnet = ResNet(config.network)
            if config.head:
                self.head = nn.Linear(self.resnet.outputs, config.network.embedding, bias=False)
        for name, values in (("mean", config.mean), ("std", config.std)):
            self.register_buffer(name, torch.tensor(values)[:, None, None], persistent=False)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def normalise(self, images: Tensor) -> Tensor:
        if self.config.colour == "lightness":
            from kornia.color import rgb_to_lab  # slow to import, and only UVC needs it

            images = (rgb_to_lab(images)[:, :1] * 2.55).round().expand_as(images)  # 8-bit L
        return (images - self.mean) / self.std

    def forward(self, images: Tensor) -> Tensor:
        """The map for label propagation: [B,3,H,W] from 0 to 1 -> [B,C,ceil(H/8),ceil(W/8)]."""
        cells = self.resnet(self.normalise(images), EVAL_STAGES)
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
