"""Backbones from transformers and timm. Each maps normalised [B,3,H,W] to [B,C,h,w]."""

from torch import Tensor, nn


class ConvNeXt(nn.Module):
    """The first two stages of a ConvNeXt (Liu et al. 2022), which have a stride of 8."""

    def __init__(self, width: int = 48, depth: int = 2) -> None:
        from transformers import ConvNextConfig, ConvNextModel

        super().__init__()
        config = ConvNextConfig(
            num_stages=2,
            hidden_sizes=[width, 2 * width],
            depths=[depth, depth],
            layer_scale_init_value=0.1,  # with the usual 1e-6, a short run would leave blocks idle
        )
        self.model = ConvNextModel(config)

    def forward(self, images: Tensor) -> Tensor:
        return self.model(images).last_hidden_state


class Timm(nn.Module):
    """One stage of any of timm's models. Further options go to `timm.create_model`."""

    def __init__(self, name: str, stage: int = -1, **options: object) -> None:
        import timm

        super().__init__()
        self.model = timm.create_model(name, features_only=True, out_indices=[stage], **options)

    def forward(self, images: Tensor) -> Tensor:
        return self.model(images)[0]
