"""Load a model from timm or the Hugging Face hub by its name. No remote code is run."""

from contextlib import suppress
from importlib import import_module
from typing import Any

from torch import Tensor, nn

from crwalk.encoders.custom import patch_size
from crwalk.encoders.hub_model import HubModel, Preprocessing
from crwalk.encoders.hugging_face import HuggingFace
from crwalk.runtime.errors import InputError
from crwalk.runtime.seeds import seeded

PACKAGES = {"hf": "transformers", "timm": "timm"}


def build(reference: str) -> nn.Module:
    library, _, name = reference.partition(":")
    package = PACKAGES[library]
    try:
        module = import_module(package)
    except Exception as error:  # beside another torch, torchvision fails in many ways
        raise InputError(
            f"{reference} needs {package}, which does not import: {error}. Install it with "
            f"`pip install {package}`, or from crwalk's folder with `pip install '.[{library}]'`."
        ) from None
    try:
        with seeded(0):
            return (HuggingFace if library == "hf" else Timm)(module, name).eval()
    except Exception as error:  # neither library has one class for a bad hub, file or name
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{reference} cannot be loaded: {cause}") from None


class Timm(HubModel):
    def __init__(self, timm: Any, name: str) -> None:
        model: Any = None
        with suppress(TypeError):  # only ViTs know this argument
            model = timm.create_model(name, pretrained=True, num_classes=0, dynamic_img_size=True)
        if not (is_vit := hasattr(model, "num_prefix_tokens")):
            model = timm.create_model(name, pretrained=True, features_only=True)
        config = model.pretrained_cfg
        super().__init__(
            model, Preprocessing(config["mean"], config["std"]), config.get("input_size")
        )
        self.patch_size = patch_size(model) if is_vit else None

    def encode(self, images: Tensor) -> Any:
        if not self.patch_size:
            return self.model(images)
        # A ViT that pools its tokens has its final norm after the pooling.
        return getattr(self.model, "fc_norm", nn.Identity())(self.model.forward_features(images))
