"""Muon (Jordan et al. 2024) for a backbone's hidden layers. torch's own takes only matrices."""

import torch
from torch import Tensor, nn

from crwalk.runtime.precision import emulates_bfloat16

RATE = 10  # times Adam's: an orthogonal update has far smaller entries


def hidden_kernels(backbone: nn.Module) -> list[Tensor]:
    """The weights that Muon takes. Adam keeps the first, which reads pixels, and depthwise ones."""
    layers = [m for m in backbone.modules() if isinstance(m, nn.Conv2d | nn.Linear)]
    weights = (m.weight for m in layers[1:] if getattr(m, "groups", 1) == 1)
    learnt = (w for w in weights if isinstance(w, nn.Parameter) and w.requires_grad)
    return list(dict.fromkeys(learnt))


class Muon(torch.optim.Muon):
    def __init__(self, kernels: list[Tensor]) -> None:
        self.kernels = kernels
        matrices = [_matrix(kernel.detach()) for kernel in self.kernels]
        super().__init__(matrices, weight_decay=0.01, momentum=0.9)

    def update(self, learning_rate: float | Tensor) -> None:
        [group] = self.param_groups
        group["lr"] = RATE * learning_rate
        for matrix, kernel in zip(group["params"], self.kernels, strict=True):
            matrix.grad = None if kernel.grad is None else _matrix(kernel.grad)
        is_emulated = emulates_bfloat16(self.kernels[0].device)
        if is_emulated or isinstance(learning_rate, Tensor):
            self._own_step(torch.float32 if is_emulated else torch.bfloat16)
        else:
            self.step()

    @torch.no_grad()
    def _own_step(self, dtype: torch.dtype) -> None:
        """torch's step reads the rate on the host, which a CUDA graph cannot.

        It also always orthogonalises in bfloat16, which takes long where that is emulated.
        """
        [group] = self.param_groups
        (a, b, c), momentum, rate = group["ns_coefficients"], group["momentum"], group["lr"]
        for matrix in (matrix for matrix in group["params"] if matrix.grad is not None):
            buffer = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
            x = matrix.grad.lerp(buffer.lerp_(matrix.grad, 1 - momentum), momentum).to(dtype)
            x /= x.norm().clamp(min=group["eps"])
            for _ in range(group["ns_steps"]):  # Newton-Schulz
                gram = x @ x.T
                x = a * x + (b * gram + c * gram @ gram) @ x
            scale = max(1, len(matrix) / matrix.shape[1]) ** 0.5
            matrix.mul_(1 - rate * group["weight_decay"])
            if isinstance(rate, Tensor):
                matrix.addcmul_(x.float(), rate, value=-scale)
            else:
                matrix.sub_(x, alpha=rate * scale)


def _matrix(kernel: Tensor) -> Tensor:
    """[O,I,h,w] -> [O,h*w*I] in the same memory. Muon does not mind the order of the columns."""
    if kernel.ndim == 2:
        return kernel
    return (kernel if kernel.is_contiguous() else kernel.permute(0, 2, 3, 1)).view(len(kernel), -1)
