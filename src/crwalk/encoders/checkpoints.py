"""Find the ResNet among the tensors of somebody else's checkpoint, and rebuild it."""

import re
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from crwalk.encoders.node_encoder import EVAL_STAGES, EncoderConfig, NodeEncoder
from crwalk.encoders.weights import fill
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.settings.training import Network

State = dict[str, Tensor]

AUTHORS, UVC, TIMECYCLE = "encoder.model.", "module.gray_encoder.", "module.encoderVideo."
MOCO, VINCE = "module.encoder_q.", "feature_extractor.module.model."
AUTHORS_TEMPERATURE = 0.05  # of their released recipe
# Where a file has several ResNets, the first of these prefixes is the default.
DEFAULTS = [
    wrapper + layout
    for wrapper in ("model.state_dict.", "model.", "state_dict.", "")
    for layout in (AUTHORS, MOCO, VINCE, UVC, TIMECYCLE, "module.", "")
] + ["teacher.backbone.", "teacher.module.backbone."]  # DINO's authors evaluate the teacher
# A ResNet's children by their places in an nn.Sequential.
CHILDREN = ("conv1", "bn1", "relu", "maxpool", "layer1", "layer2", "layer3", "layer4")
IN_USE = re.compile(r"(conv[01]|bn[01]|relu|act1|maxpool|stem|layer[0-3])[._]")
COUNTERS = ("total_ops", "total_params")  # which the profiler thop leaves in every layer
HEADS = re.compile(r"layer4|fc|head|classif|proj|pred|proto|queue|neck|mlp|linear|\d")


def load_resnet(state: Mapping[str, Tensor], path: Path, choice: str = "") -> NodeEncoder:
    """The backbone, up to the stage that labels are propagated on. `choice` picks among several."""
    found = _find_resnets(state)
    if not found:
        raise InputError(
            f"{path} holds no ResNet in a known layout. It needs the keys of a state_dict(), such "
            "as layer1.0.conv1.weight, under any prefix. Give any other encoder as module:function."
        )
    prefix = _choose(found, path, choice)
    backbone = found[prefix]
    depth = 50 if any(re.match(r"layer\d\.\d+\.conv3\.", key) for key in backbone) else 18
    network = Network(depth=depth, stages=EVAL_STAGES, padding="zeros")
    config = EncoderConfig(network=network, head=False)
    has_their_head = any("selfsim_fc." in key for key in state)
    if prefix.endswith(AUTHORS) and (prefix in DEFAULTS or has_their_head):
        # Reflect padding, as a module of its own, may have moved each convolution to index 1.
        backbone = {re.sub(r"(conv\d)\.1\.", r"\1.", key): v for key, v in backbone.items()}
        network = network.replace(padding="reflect")
        config = config.replace(network=network, temperature=AUTHORS_TEMPERATURE)
    elif prefix.endswith(UVC.removeprefix("module.")):
        # Its 8-bit lightness is divided by 256, and then normalised as ImageNet's colours are.
        mean, std = ([256 * value for value in values] for values in (config.mean, config.std))
        config = config.replace(colour="lightness", mean=mean, std=std)
    elif prefix.endswith(TIMECYCLE.removeprefix("module.")):
        backbone = {key: v.squeeze(2) if v.ndim == 5 else v for key, v in backbone.items()}
    encoder = NodeEncoder(config)
    fill(encoder.resnet, backbone, path, prefix)
    expected, others = encoder.resnet.state_dict(), tuple(p for p in found if len(p) > len(prefix))
    extra = [k for k in backbone if k not in expected and not (prefix + k).startswith(others)]
    _check_extra([key for key in extra if not key.endswith(COUNTERS)], path, prefix, depth)
    return encoder


def _find_resnets(state: Mapping[str, Tensor]) -> dict[str, State]:
    """From the prefix of each ResNet to its tensors, under torchvision's names."""
    found: dict[str, State] = {}
    for key in state:
        if named := re.match(r"(.*?)layer1\.0\.(conv|bn)\d", key):
            prefix, is_numbered = named[1], False
        elif numbered := re.fullmatch(r"(|.*\.)4\.0\.conv1\.weight", key):
            prefix, is_numbered = numbered[1], True
        else:
            continue
        if prefix not in found:
            own = {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}
            found[prefix] = {_named(k): v for k, v in own.items()} if is_numbered else own
    return found


def _named(key: str) -> str:
    return re.sub(r"^[0-7](?=\.)", lambda number: CHILDREN[int(number[0])], key)


def _choose(found: dict[str, State], path: Path, choice: str) -> str:
    names = {prefix: prefix.removesuffix(".") or "." for prefix in found}
    listed = ", ".join(names.values())
    if choice:
        matching = [p for p in found if names[p] in (choice, choice.removesuffix("."))]
        matching = matching or [p for p in found if f".{choice}." in f".{p}"]
        if len(matching) != 1:
            raise InputError(f"{path}: '{choice}' does not name one of its ResNets: {listed}.")
        return matching[0]
    default = next((prefix for prefix in DEFAULTS if prefix in found), None)
    first = next(iter(found)) if default is None else default
    if other := next((names[p] for p in found if not _equal(found[p], found[first])), None):
        message = f"{path} holds several ResNets: {listed}."
        if default is None:
            raise InputError(f"{message} Choose one, as in '{path}#{other}'.")
        log.warning("%s Took %s. For another, give '%s#%s'.", message, names[first], path, other)
    return first


def _equal(one: State, other: State) -> bool:
    keys = [key for key in one if IN_USE.match(key)]
    return all(key in other and torch.equal(one[key].float(), other[key].float()) for key in keys)


def _check_extra(keys: list[str], path: Path, prefix: str, depth: int) -> None:
    """A dropped layer would give the features of another network, and only lower the score."""
    for key in filter(IN_USE.match, keys):
        raise InputError(
            f"{path} has the key '{prefix}{key}', which a plain ResNet-{depth} lacks. Give this "
            "network as module:function."
        )
    modules = {key.partition(".")[0] for key in keys}
    if unknown := sorted(name for name in modules if not HEADS.search(name)):
        log.warning("%s: left out %s, as no part of the backbone.", path, ", ".join(unknown))
