"""Muon (Jordan et al. 2024) for a ResNet's convolutions. torch's own takes only matrices."""

import torch
from torch import Tensor, nn

from crwalk.encoders.resnet import ResNet

RATE = 10  # times Adam's: an orthogonal update has far smaller entries


class Muon(torch.optim.Muon):
    """Leaves the first convolution, which reads pixels, to Adam."""

    def __init__(self, resnet: ResNet) -> None:
        convolutions = (m for m in resnet.modules() if isinstance(m, nn.Conv2d))
        self.kernels = [m.weight for m in convolutions if m is not resnet.conv1]
        matrices = [_matrix(kernel.detach()) for kernel in self.kernels]
        super().__init__(matrices, weight_decay=0.01, momentum=0.9)

    def update(self, learning_rate: float) -> None:
        [group] = self.param_groups
        group["lr"] = RATE * learning_rate
        for matrix, kernel in zip(group["params"], self.kernels, strict=True):
            assert kernel.grad is not None
            matrix.grad = _matrix(kernel.grad)
        self.step()


def _matrix(kernel: Tensor) -> Tensor:
    """[O,I,h,w] -> [O,h*w*I] in the same memory. Muon does not mind the order of the columns."""
    return (kernel if kernel.is_contiguous() else kernel.permute(0, 2, 3, 1)).view(len(kernel), -1)
