"""Load a model from timm or the Hugging Face hub by its name. No remote code is run."""

from importlib import import_module
from typing import Any

import torch
from torch import Tensor, nn

from crwalk.encoders.custom import OWN_FUNCTION
from crwalk.encoders.hub_model import HubModel, Preprocessing
from crwalk.encoders.hugging_face import HuggingFace
from crwalk.runtime.errors import InputError
from crwalk.runtime.seeds import seeded

PACKAGES = {"hf": "transformers", "timm": "timm"}
# Left to itself, pip would choose the newest torchvision, and replace torch to suit it.
INSTALLS = {"hf": "transformers", "timm": f"timm torch=={torch.__version__.partition('+')[0]}"}


def build(reference: str) -> HubModel:
    library, _, name = reference.partition(":")
    package = PACKAGES[library]
    try:
        module = import_module(package)
    except Exception as error:  # beside another torch, torchvision fails in many ways
        raise InputError(
            f"{reference} needs {package}, which does not import: {error}. Install it with "
            f"`pip install {INSTALLS[library]}`."
        ) from None
    try:
        with seeded(0):
            return (HuggingFace if library == "hf" else Timm)(module, name).eval()
    except Exception as error:  # neither library has one class for a bad hub, file or name
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{reference} cannot be loaded: {cause} {OWN_FUNCTION}") from None


class Timm(HubModel):
    """A model whose maps all have one stride is a ViT."""

    def __init__(self, timm: Any, name: str) -> None:
        try:
            model = timm.create_model(name, pretrained=True, num_classes=0, dynamic_img_size=True)
        except TypeError:  # only some ViTs know this argument
            model = timm.create_model(name, pretrained=True, num_classes=0)
        strides = {stage["reduction"] for stage in getattr(model, "feature_info", ())}
        if len(strides) != 1:
            model = timm.create_model(name, pretrained=True, features_only=True)
        config = model.pretrained_cfg
        super().__init__(
            model, Preprocessing(config["mean"], config["std"]), config.get("input_size")
        )
        self.patch_size = strides.pop() if len(strides) == 1 else None

    def encode(self, images: Tensor) -> Any:
        if not self.patch_size:
            return self.model(images)
        [tokens] = self.model.forward_intermediates(
            images, indices=1, norm=True, intermediates_only=True
        )
        # A ViT that pools its tokens has its final norm after the pooling.
        norm = getattr(self.model, "fc_norm", None) or nn.Identity()
        return norm(tokens.movedim(1, -1)).movedim(-1, 1)
