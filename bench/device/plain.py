"""The paper's training step in plain PyTorch: eager, NCHW, TF32 and `cudnn.benchmark`."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.settings.training import Train


def convolution(inputs: int, outputs: int, kernel: int, stride: int) -> nn.Conv2d:
    mode = "reflect" if kernel > 1 else "zeros"
    return nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, bias=False, padding_mode=mode)


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.conv1, self.bn1 = convolution(inputs, outputs, 3, stride), nn.BatchNorm2d(outputs)
        self.conv2, self.bn2 = convolution(outputs, outputs, 3, 1), nn.BatchNorm2d(outputs)
        self.downsample = nn.Sequential()
        if inputs != outputs:
            project = convolution(inputs, outputs, 1, stride)
            self.downsample = nn.Sequential(project, nn.BatchNorm2d(outputs))

    def forward(self, x: Tensor) -> Tensor:
        y = self.bn2(self.conv2(self.bn1(self.conv1(x)).relu_()))
        return y.add_(self.downsample(x)).relu_()


class PlainWalk(nn.Module):
    """Its tensors have the names of crwalk's, so that both can start from the same weights."""

    def __init__(self, train: Train) -> None:
        super().__init__()
        self.settings, width = train, train.width
        self.resnet = nn.Sequential()
        self.resnet.conv1, self.resnet.bn1 = convolution(3, width, 7, 2), nn.BatchNorm2d(width)
        self.resnet.relu, self.resnet.maxpool = nn.ReLU(inplace=True), nn.MaxPool2d(3, 2, 1)
        for stage, stride in enumerate((1, 2, 1, 1)):
            inputs, width = width, train.width << stage
            layer = nn.Sequential(Block(inputs, width, stride), Block(width, width, 1))
            self.resnet.add_module(f"layer{stage + 1}", layer)
        self.head = nn.Linear(width, train.embedding, bias=False)
        self.optimiser = torch.optim.Adam(self.parameters(), train.learning_rate)

    def forward(self, patches: Tensor, dropped: Tensor, mixed: bool = False) -> Tensor:
        """The loss of `patches` [B,T,N,3,P,P], without the edges `dropped` [B,2,T-1,N,N]."""
        with torch.autocast(patches.device.type, torch.bfloat16, enabled=mixed):
            pooled = self.resnet(patches.flatten(0, 2)).float().mean(dim=(2, 3))
        nodes = F.normalize(self.head(pooled), dim=1).unflatten(0, patches.shape[:3])
        affinity = nodes[:, :-1] @ nodes[:, 1:].mT / self.settings.temperature
        out = affinity.masked_fill(dropped[:, 0], -1e10).softmax(dim=-1).unbind(dim=1)
        back = affinity.mT.masked_fill(dropped[:, 1], -1e10).softmax(dim=-1).unbind(dim=1)
        losses = []
        for hops in range(self.settings.shortest_cycle, len(out) + 1):
            walk, *rest = *out[:hops], *reversed(back[:hops])
            for hop in rest:
                walk = walk @ hop
            losses.append(-(walk.diagonal(dim1=1, dim2=2) + 1e-20).log().mean())
        return torch.stack(losses).mean()

    def update(self, patches: Tensor, dropped: Tensor) -> Tensor:
        self.zero_grad()
        with torch.backends.cudnn.flags(enabled=True, benchmark=True, allow_tf32=True):
            loss = self(patches, dropped)
            loss.backward()
        self.optimiser.step()
        return loss.detach()
