"""ResNet with stride 1 in its last two stages (Appendix G), under torchvision's names."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.encoders.kernels.reflection import ReflectionPad
from crwalk.encoders.kernels.winograd import Winograd
from crwalk.encoders.recompute import recomputed
from crwalk.runtime.devices import safe_layout
from crwalk.runtime.precision import is_counting
from crwalk.settings.training import STRIDE, Network

BLOCKS = {10: (1, 1, 1, 1), 18: (2, 2, 2, 2), 50: (3, 4, 6, 3)}
STRIDES = (1, 2, 1, 1)
WIDE = 256  # channels, from which Winograd's transforms cost less than they save


class Conv2d(nn.Conv2d):
    """On CUDA this pads by reflection itself, unless the compiler does."""

    def forward(self, x: Tensor) -> Tensor:
        if not (x.is_cuda and self.padding_mode == "reflect") or torch.compiler.is_compiling():
            return super().forward(x)
        padded = ReflectionPad.apply(x, int(self.padding[0]))
        return F.conv2d(padded, self.weight, self.bias, self.stride)


class WideConv2d(Conv2d):
    """3x3, padded and of stride 1. It trains faster on a CPU, and is the same to rounding."""

    def forward(self, x: Tensor) -> Tensor:
        plain = x.is_cpu and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
        is_traced = torch.compiler.is_compiling() or is_counting()
        if plain and torch.is_grad_enabled() and not is_traced:
            return Winograd.apply(x, self.weight, self.padding_mode == "reflect")
        return super().forward(x)


def convolution(inputs: int, outputs: int, kernel: int, stride: int, network: Network) -> nn.Conv2d:
    if network.centred and stride == 2:  # an even kernel has its centre between two pixels
        kernel = 4
    margin = 0 if network.padding == "none" else (kernel - 1) // 2
    reflect = margin and network.padding == "reflect"
    is_wide = (kernel, stride, margin) == (3, 1, 1) and outputs >= WIDE
    return (WideConv2d if is_wide else Conv2d)(
        inputs, outputs, kernel, stride, margin, bias=False,
        padding_mode="reflect" if reflect else "zeros",
    )  # fmt: skip


class Block(nn.Module):
    """The basic block, or in ResNet-50 the bottleneck, which strides in its 3x3 convolution."""

    def __init__(self, inputs: int, width: int, kernel: int, stride: int, network: Network) -> None:
        super().__init__()
        if network.depth == 50:
            shapes = [
                (inputs, width, 1, 1),
                (width, width, kernel, stride),
                (width, 4 * width, 1, 1),
            ]
        else:
            shapes = [(inputs, width, kernel, stride), (width, width, kernel, 1)]
        self.length, self.outputs, self.stride = len(shapes), shapes[-1][1], stride
        self.centred, self.padded = network.centred, network.padding != "none"
        for i, shape in enumerate(shapes, 1):
            self.add_module(f"conv{i}", convolution(*shape, network))
            self.add_module(f"bn{i}", nn.BatchNorm2d(shape[1]))
        self.downsample: nn.Module = nn.Identity()
        if stride != 1 or inputs != self.outputs:
            project = convolution(inputs, self.outputs, 1, 1, network)
            self.downsample = nn.Sequential(project, nn.BatchNorm2d(self.outputs))

    def shortcut(self, x: Tensor) -> Tensor:
        # The striding comes first: the backward pass of a strided 1x1 convolution corrupts
        # memory on the CPU when it is channels-last and narrow (torch 2.13).
        if (step := self.stride) > 1:
            if self.centred and not self.padded:  # the 4x4 kernel starts one pixel further in
                x = x[..., 1:-1, 1:-1]
            x = F.avg_pool2d(x, step) if self.centred else x[..., ::step, ::step]
        return self.downsample(x)

    def forward(self, x: Tensor) -> Tensor:
        shortcut = self.shortcut(x)
        for i in range(1, self.length + 1):
            x = getattr(self, f"bn{i}")(getattr(self, f"conv{i}")(x))
            if i < self.length:
                x = x.relu_()
        if shortcut.shape != x.shape:  # unpadded convolutions shrank the map
            h, w = x.shape[2:]
            top, left = (shortcut.shape[2] - h) // 2, (shortcut.shape[3] - w) // 2
            shortcut = shortcut[..., top : top + h, left : left + w]
        return x.add_(shortcut).relu_()


class ResNet(nn.Module):
    recompute = False

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.stages, self.outputs, self.centred = network.stages, network.width, network.centred
        self.conv1 = convolution(3, network.width, 7, 2, network)
        self.bn1 = nn.BatchNorm2d(network.width)
        self.maxpool = nn.MaxPool2d(3, 2, padding=0 if network.padding == "none" else 1)
        if network.centred:
            self.maxpool = nn.MaxPool2d(2)
        for stage in range(network.stages):
            kernel = 1 if network.small_field and stage >= 2 else 3
            blocks: list[Block] = []
            for i in range(BLOCKS[network.depth][stage]):
                stride = 1 if i else STRIDES[stage]
                blocks.append(Block(self.outputs, network.width << stage, kernel, stride, network))
                self.outputs = blocks[-1].outputs
            self.add_module(f"layer{stage + 1}", nn.Sequential(*blocks))
        for module in self.modules():
            if isinstance(module, nn.Conv2d):
                nn.init.kaiming_normal_(module.weight, mode="fan_out", nonlinearity="relu")

    def forward(self, images: Tensor, stages: int | None = None) -> Tensor:
        """[B,3,H,W] -> [B,C,ceil(H/8),ceil(W/8)], after all stages or the first few."""
        images = safe_layout(images)
        rows, columns = (-side % STRIDE for side in images.shape[2:])
        if self.centred and (rows or columns):
            margins = (columns // 2, columns - columns // 2, rows // 2, rows - rows // 2)
            images = F.pad(images, margins, mode="replicate")
        x = recomputed(self._stem, self.bn1, images) if self.recompute else self._stem(images)
        for stage in range(stages or self.stages):
            layer = getattr(self, f"layer{stage + 1}")
            if self.recompute:
                for block in layer:
                    x = recomputed(block, block, x)
            else:
                x = layer(x)
        return x

    def _stem(self, images: Tensor) -> Tensor:
        return self.maxpool(self.bn1(self.conv1(images)).relu_())

    def reach(self) -> int:
        """How many pixels an output cell sees to either side of its centre."""
        reach, step = 0, 1
        for name, module in self.named_modules():
            if isinstance(module, nn.MaxPool2d):
                reach, step = reach + step, step * 2
            elif isinstance(module, nn.Conv2d) and "downsample" not in name:
                reach, step = reach + step * (module.kernel_size[0] // 2), step * module.stride[0]
        return reach
