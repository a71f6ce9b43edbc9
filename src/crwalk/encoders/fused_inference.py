"""Residual blocks for CPU inference, with a convolution, its shortcut and ReLU in one kernel."""

from torch import Tensor, nn

from crwalk.encoders.kernels import winograd
from crwalk.encoders.kernels.simd import LANES
from crwalk.encoders.kernels.threads import parallel_map
from crwalk.encoders.kernels.winograd_inference import CHUNK, convolve
from crwalk.encoders.resnet import Block


def fuse_blocks(resnet: nn.Module) -> None:
    """In place. Its BatchNorm layers must be folded already."""
    for layer in (m for m in resnet.children() if isinstance(m, nn.Sequential)):
        for i, block in enumerate(layer):
            if isinstance(block, Block):
                layer[i] = FusedBlock(block)


class FusedBlock(nn.Module):
    """No torch operation stands between two kernels, or its threads would spin on their cores."""

    def __init__(self, block: Block) -> None:
        super().__init__()
        self.shortcut = block.shortcut
        self.layers = [Layer(getattr(block, f"conv{i + 1}")) for i in range(block.length)]

    def forward(self, x: Tensor) -> Tensor:
        shortcut = self.shortcut(x)
        for layer in self.layers[:-1]:
            x = layer(x)
        return self.layers[-1](x, shortcut)


class Layer:
    """A convolution, the shortcut if there is one, and the ReLU."""

    def __init__(self, plain: nn.Conv2d) -> None:
        self.plain, self.constants = plain, []
        is_3x3 = (plain.kernel_size, plain.stride) == ((3, 3), (1, 1))
        if is_3x3 and not any(channels % (2 * LANES) for channels in plain.weight.shape[:2]):
            assert plain.bias is not None
            u = winograd.transformed(plain.weight).unflatten(1, (-1, LANES)).mT.contiguous()
            self.constants = [t.detach().numpy() for t in (u, plain.bias, *winograd.ALONG_ONE_AXIS)]

    def __call__(self, maps: Tensor, shortcut: Tensor | None = None) -> Tensor:
        if not self.constants:
            return (
                self.plain(maps) if shortcut is None else self.plain(maps).add_(shortcut)
            ).relu_()
        n, _, h, w = maps.shape
        out = maps.new_empty(n * h * w, self.plain.out_channels)
        added = out[:0] if shortcut is None else winograd.as_cells(shortcut).contiguous()
        cells = winograd.as_cells(maps).contiguous().numpy()
        arrays = cells, *self.constants, added.numpy(), out.numpy()
        tiles = winograd.tiles(n, h, w, self.plain.padding_mode == "reflect")
        reads, writes = (index.numpy() for index in tiles)
        chunks = [slice(first, first + CHUNK) for first in range(0, len(reads), CHUNK)]
        parallel_map(lambda chunk: convolve(reads[chunk], writes[chunk], *arrays), chunks)
        return out.view(n, h, w, -1).permute(0, 3, 1, 2)
