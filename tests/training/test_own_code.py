"""The trial against the training: what passes it resumes to the same bytes, also under DDP."""

import pandas as pd
import pytest
import torch

import crwalk
from crwalk.encoders.weights import read_safetensors
from crwalk.settings.evaluation import Adapt
from crwalk.settings.preset import Compute, Settings
from crwalk.settings.training import Train
from crwalk.training.batches import noise_batch
from crwalk.training.cost import step_cost, step_flops
from crwalk.training.loop import train
from crwalk.training.optimisers import learning_rate
from crwalk.training.state import TrainState
from crwalk.training.trial import try_run
from support.training import ENVIRONMENT, in_a_process, tiny_run
from support.videos import texture
from support.workspaces import TINY_TRAIN

CPU = torch.device("cpu")
ADAMW = {"_target_": "torch.optim.AdamW", "weight_decay": 0.05}


def own(name, **arguments):
    return {"_target_": f"support.methods.{name}", **arguments}


def trial(gpus=1, adapt=None, **changes):
    run = Train(**TINY_TRAIN | changes)
    settings = Settings(preset="tiny", runs={"main": run}, compute=Compute(gpus=gpus))
    try_run("main", run, settings, adapt)


def stored(run):
    return [(run.out / name).read_bytes() for name in ("model.safetensors", "log.csv")]


def from_the_older_checkpoint(run):
    max(run.workdir.glob("checkpoint-*")).unlink()
    (run.out / "model.safetensors").unlink()
    return run


@pytest.mark.parametrize(
    "changes",
    [
        *({"objective": own("Buffered", kind=k)} for k in ("hidden", "grows", "none", "late")),
        {"backbone": own("Remembering")},
        {"optimiser": ADAMW, "clip_gradient": 0.1, "accumulate": 2},
        {"objective": own("Stateful"), "accumulate": 2},
    ],
    ids=str,
)
def test_what_passes_the_trial_resumes_to_the_same_bytes(shard, tmp_path, changes):
    trial(**changes)
    train(run := tiny_run(shard, tmp_path, **changes))
    unbroken = stored(run)
    train(from_the_older_checkpoint(run))
    assert stored(run) == unbroken


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": own("Buffered", kind="attribute")}, "objective: .* objective.kept differs"),
        ({"objective": own("Counting")}, "objective: .* objective.calls differs"),
        ({"objective": own("Gathering", kind="grows")}, "objective: .* process group"),
        ({"augmentation": own("spoil")}, "augmentation: support.methods.spoil gave .*NaN"),
        ({"optimiser": ADAMW | {"decay": 1}}, "optimiser: torch.optim.AdamW takes .*'decay'"),
        ({"optimiser": {"_target_": "torch.optim.LBFGS"}}, "optimiser: .*closure"),
    ],
)
def test_the_trial_refuses_what_would_fail_later(changes, message):
    with pytest.raises(crwalk.InputError, match=f"^runs.main.{message}"):
        trial(**changes)


def test_two_processes_gather_resume_and_average_their_terms_by_name(shard, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", ENVIRONMENT["PYTHONPATH"])
    changes = {"objective": own("Gathering", kind="grows"), "optimiser": ADAMW}
    changes |= {"batch_size": 4, "accumulate": 2, "clip_gradient": 1}
    trial(gpus=2, adapt=Adapt(clip_length=2), **changes)
    run = tiny_run(shard, tmp_path, **changes)
    assert step_cost(run.config.train, Compute(gpus=2)).flops > 0
    assert in_a_process(run, processes=2).returncode == 0
    unbroken = stored(run)
    assert in_a_process(from_the_older_checkpoint(run), processes=2).returncode == 0
    assert stored(run) == unbroken
    row = pd.read_csv(run.out / "log.csv").iloc[-1]
    assert row[["first", "second", "also", "gathered", "at"]].tolist() == [3, 7, 9, 3, 9.5]


def test_a_mistake_in_a_group_is_named_as_in_one_process(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", ENVIRONMENT["PYTHONPATH"])
    with pytest.raises(crwalk.InputError, match=r"^runs.main.objective: .*raised FileNotFound"):
        trial(gpus=2, objective=own("Mistaken", how="raises"))


def test_a_compiled_backbone_is_stored_as_a_plain_one(shard, tmp_path):
    runs = [
        tiny_run(shard, tmp_path / n, backbone=own(n), steps=2) for n in ("compiled", "convnet")
    ]
    for run in runs:
        train(run)
    files = [run.out / "model.safetensors" for run in runs]
    torch.testing.assert_close(*(read_safetensors(file)[0] for file in files))
    plain = crwalk.load_encoder(files[0], backbone="support.methods.convnet")
    wrapped = crwalk.load_encoder(files[1], backbone="support.methods.compiled")
    torch.testing.assert_close(plain.encode(texture(32, 32)), wrapped.encode(texture(32, 32)))


def one_step(**changes):
    """Returns the state, and how far its parameters have moved."""
    settings = Train(**TINY_TRAIN | {"batch_size": 4, "learning_rate": 1} | changes)
    state = TrainState(settings, 0, CPU)
    before = torch.cat([p.detach().flatten() for p in state.module.parameters()])
    terms = state.update(noise_batch(settings))
    after = torch.cat([p.detach().flatten() for p in state.module.parameters()])
    return state, terms, after - before


def test_accumulating_gives_the_whole_batchs_gradient_and_clipping_bounds_it():
    plain = {"optimiser": {"_target_": "torch.optim.SGD"}, "batch_norm": "frozen"}
    whole = one_step(**plain)[1:]
    torch.testing.assert_close(one_step(**plain, accumulate=4)[1:], whole, atol=1e-5, rtol=1e-4)
    norm = whole[1].norm().item()
    clipped = one_step(**plain, accumulate=2, clip_gradient=norm / 2)[2]
    torch.testing.assert_close(clipped, whole[1] / 2, atol=1e-5, rtol=1e-4)


def test_the_schedule_keeps_the_ratio_of_an_optimisers_groups():
    state, *_ = one_step(optimiser=own("two_rates"), schedule="cosine", steps=100)
    rate = learning_rate(state.train, 0)
    assert (
        [g["lr"] for g in state.optimisers.optimiser.param_groups] == [rate / 10, rate] != [0.1, 1]
    )


def test_a_budget_counts_an_objective_as_it_counts_the_walk_and_a_teacher_too(weights):
    def flops(**changes):
        return step_flops(Train(**TINY_TRAIN | {"width": 64, "batch_size": 6} | changes))

    walk = flops(negatives="batch")
    assert flops(negatives="batch", objective=own("Counting")) == walk
    assert flops(accumulate=2) == flops() < walk
    # This one reads values, and so runs on the CPU, whose own convolution has fewer FLOPs.
    assert flops(negatives="batch", objective=own("Buffered", kind="grows")) == walk
    assert flops(objective=own("Taught", teacher=str(weights))) > flops(objective=own("Taught"))


def test_a_teacher_gives_a_batch_the_features_that_it_gives_a_frame(weights):
    teacher, frame = crwalk.load_encoder(weights), texture(32, 48)
    images = teacher.images(frame).expand(2, 3, -1, -1, -1).requires_grad_()
    maps = teacher(images)
    assert not maps.requires_grad
    torch.testing.assert_close(maps[1, 2], teacher.encode(frame), atol=1e-4, rtol=0)
