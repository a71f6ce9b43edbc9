"""The settings of a follow-up paper, as far as planning takes them."""

from pathlib import Path

import pytest

from crwalk.pipeline.plan import load_plan
from crwalk.runtime.errors import InputError
from crwalk.settings.params import parse_assignments
from crwalk.training.cost import step_flops

SOFT = "{_target_: crwalk.Propagator}"


@pytest.fixture(autouse=True)
def _outside_a_workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plan(*assignments):
    return load_plan(parse_assignments(list(assignments)))


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["runs.a.init=b", "runs.b.init=a"], r"runs.\w.init makes a cycle: \w -> \w -> \w"),
        (["runs.a.budget=b", "runs.b.init=a"], "makes a cycle"),
        (["runs.a.init=a"], "runs.a.init makes a cycle: a -> a"),
        (["runs.a.init=mian"], "runs.a.init: mian is no run.* Did you mean 'main'"),
        (["runs.a.init=b", "runs.b.blur=[1, 2]"], "runs.a.init: b is several runs.*b_1, b_2"),
        (["runs.a.init=fps_2"], "runs.a.init names fps_2, which skip leaves out"),
        (["runs.a={init: main, width: 8}"], "runs.a.width: a stage has the network of"),
        (["runs.a.init=map", "seeds=[0, 1]", "single_seed=[map]"], "runs.a.init: single_seed"),
        (["runs.a.budget=mian"], "runs.a.budget: unknown run 'mian'"),
        (["runs.a={init: main, budget: main}"], "runs.a.budget: .* leaves no step"),
        (["runs.a.data=fotos"], "runs.a.data: unknown training set 'fotos'"),
        (["runs.a.data={videos: -1}"], "runs.a.data.videos: .* greater than or equal to 0"),
        (["runs.a.data={videos: 0}"], "runs.a.data: needs a training set"),
        (["datasets.photos.kind=images", "runs.a.data=photos"], "set local.demo.photos"),
        (["datasets.photos.kind=stills"], "datasets.photos.kind"),
        (["datasets.davis.kind=videos"], "datasets: the name 'davis' is taken"),
        (["runs.a.accumulate=3"], "runs.a: accumulate must divide the batch_size of 4"),
        (["runs.a.clip_gradient=0"], "runs.a.clip_gradient"),
        (["runs.a.optimiser=adamw"], "runs.a.optimiser: .*'adam' or 'muon'"),
        (["runs.a.optimiser={weight_decay: 1}"], "runs.a.optimiser: needs a _target_"),
        (
            ["runs.a.optimiser={_target_: torch.optim.SGD, lr: 1}"],
            "optimiser: takes no argument lr",
        ),
        (["runs.a.evaluate.davs.radius=3"], "runs.a.evaluate: unknown key 'davs'"),
        (["runs.a.evaluate.davis.radios=3"], "runs.a.evaluate.davis: unknown key 'radios'"),
        (["runs.a.evaluate.davis.videos=3"], "runs.a.evaluate.davis.videos"),
        (["runs.a.evaluate.davis.protocol=crv"], "runs.a.evaluate: 'crv' is no protocol"),
        ([f"evaluate.davis={{protocol: track, propagator: {SOFT}}}"], "evaluate.davis.propagator"),
        (["baselines.x.predictions.davs=."], "baselines.x.predictions: unknown benchmark"),
        (["baselines.x.predictions.davis=gone"], "baselines.x.predictions.davis, does not exist"),
        (["baselines.builtin.predictions.davis=."], "baselines.builtin: .* no weights"),
        (["report.focus=mian"], "report.focus: unknown run 'mian'"),
        (["report.focus=fps_2"], "report.focus names fps_2, which skip leaves out"),
    ],
)
def test_a_mistake_is_refused_by_the_name_of_its_setting(assignments, message):
    with pytest.raises(InputError, match=message):
        plan(*assignments)


def test_a_stage_starts_from_the_same_seed_and_has_its_network():
    found = plan("runs.a.width=8", "runs.b.init=a", "only=[b]", "seeds=[3, 5]")
    stages = ([found.runs[name] for name in found.trained(run)] for run in "ab")
    for first, second in zip(*stages, strict=True):
        assert second.earlier == first.out / "model.safetensors"
        assert (second.config.seed, second.config.train.width) == (first.config.seed, 8)
    controls = [name for name in found.study.methods if name.startswith("untrained")]
    assert controls == ["untrained", "untrained_a"]


def test_a_budget_counts_earlier_stages_on_both_sides():
    runs = "a: {steps: 100}, b: {init: a, steps: 50}, c: {init: a, batch_size: 2, budget: b}"
    found = plan(f"runs={{{runs}, d: {{width: 32, budget: b}}}}", "only=[c, d]").settings.runs
    assert found["c"].steps == 100
    assert found["d"].steps == round(150 * step_flops(found["a"]) / step_flops(found["d"])) < 150


def test_several_lists_give_their_product_in_rows_that_say_what_changed():
    found = plan("runs.a={edge_dropout: [0.2, 0.3], clip_length: [2, 4]}", "only=[a]")
    assert list(found.settings.runs) == ["main", "a_0.2_2", "a_0.2_4", "a_0.3_2", "a_0.3_4"]
    assert found.study.methods["a_0.3_2"].label == "Clip length 2, edge dropout 0.3"


def test_nothing_is_evaluated_for_a_figure_of_one_run():
    found = plan("runs.a.blur=1", "only=[a]", "report.focus=a", "sweep=null")
    assert {e.method for e in found.study.entries if e.variant != "final"} == {"a"}
    assert list(found.study.figures) == ["training_time", "qualitative"]
    assert not {"frame_rate", "feature_map", "sweep"} & set(found.study.tables)


def test_a_runs_own_evaluation_shares_its_training_and_is_no_ablation():
    found = plan(
        "runs.a.evaluate.jhmdb.topk=3", "runs.b={fps: 2, evaluate.davis.topk: 3}", "only=[a, b]"
    )
    assert found.trained("a") == found.trained("main")
    assert found.study.methods["a"].label == "a (JHMDB: topk 3)"
    assert found.study.setting("a", "jhmdb") == found.study.setting("main", "jhmdb").replace(topk=3)
    assert "frame_rate" not in found.study.tables


def test_a_set_is_stored_only_at_its_runs_rates_and_a_new_rate_repeats_nothing(generated):
    sets = ["datasets.more.kind=videos", f"more={generated / 'videos'}", "only=[a]"]
    one = plan(*sets, "runs.a={data: more, fps: 2}")
    two = plan(*sets, "runs.a={data: more, fps: [2, 4]}")
    assert one.assets.rates == two.assets.rates == [8]
    assert len(one.assets.set_parts) == 1
    assert one.assets.set_parts.keys() < two.assets.set_parts.keys()
    assert not plan(*sets, "runs.a={}", "train.data=more").assets.parts
    assert not Path("data").exists()
