from unittest.mock import patch

import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from torch.nn import functional as F

import crwalk
from crwalk.evaluation.propagation import memory, tiled_search
from crwalk.evaluation.propagation.fused_search import FusedSearch
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.tiled_search import TiledSearch
from crwalk.evaluation.track.classifier import Classifier
from crwalk.evaluation.track.refinement import RefinedPropagation
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import PropagationConfig
from support.dense import propagate_densely

both_searches = pytest.mark.parametrize("search", [FusedSearch, TiledSearch])
TIE = 2e-6  # closer than this, float32 may rank two sources either way


def run(search, features, labels, *arguments):
    with patch.object(memory, "search_for", lambda _: search):
        p = crwalk.Propagator(*arguments)
        p.start(features[0], labels)
        return torch.stack([labels, *map(p.step, features[1:])])


def random_video(frames, channels, h, w, classes, seed=0, smooth=False):
    """Smooth features have few strong components, as real ones do, so the search skips blocks."""
    torch.manual_seed(seed)
    features = torch.randn(frames, channels, h, w)
    if smooth:
        features = 0.3 * features + F.interpolate(
            torch.randn(1, channels, 3, 3), (h, w), mode="bilinear"
        )
    return F.normalize(features, dim=1), torch.rand(classes, h, w)


@both_searches
@pytest.mark.parametrize("name", ["a", "b"])
def test_labels_equal_the_reference(references, search, name):
    reference = np.load(references / f"propagation-{name}.npz")
    features, labels = torch.tensor(reference["features"]), torch.tensor(reference["labels"])
    arguments = (reference[key].item() for key in ("topk", "context", "radius", "temperature"))
    np.testing.assert_allclose(run(search, features, labels[0], *arguments), labels, 0, 1e-4)


@both_searches
@settings(max_examples=120)
@given(
    shape=st.tuples(*(st.integers(*span) for span in [(1, 7), (3, 100), (1, 13), (1, 13), (1, 4)])),
    topk=st.integers(1, 30),
    context=st.integers(0, 5),
    radius=st.sampled_from([0.5, 1, 1.5, 2, 3, 5, 40]),
    smooth=st.booleans(),
)
@example(shape=(4, 8, 2, 2, 2), topk=50, context=2, radius=1, smooth=False)  # k above candidates
@example(shape=(4, 8, 5, 9, 2), topk=5, context=2, radius=99, smooth=False)  # radius above the map
@example(shape=(1, 8, 3, 3, 2), topk=3, context=2, radius=2, smooth=False)  # one frame
@example(shape=(3, 8, 4, 5, 1), topk=3, context=9, radius=2, smooth=False)  # one label
def test_labels_equal_the_dense_version(search, shape, topk, context, radius, smooth):
    for seed in range(50):
        features, labels = random_video(*shape, seed, smooth)
        expected, gaps = propagate_densely(features, labels, topk, context, radius, 0.07)
        if min(gaps) > TIE:
            break
    found = run(search, features, labels, topk, context, radius, 0.07)
    np.testing.assert_allclose(found, expected, 0, 1e-4)


def test_the_cpu_search_skips_work_and_stays_exact():
    features, labels = random_video(3, 128, 20, 24, 2, seed=1, smooth=True)
    expected, _ = propagate_densely(features, labels, 5, 1, 40, 0.07)
    propagation = LabelPropagation(
        [KnnConfig(topk=5, context=1, radius=40)], 0.07, features[0], labels
    )
    found = torch.stack([propagation.step(frame)[0] for frame in features[1:]])
    np.testing.assert_allclose(found, expected[1:], 0, 1e-4)
    assert propagation.memory.search.flops < 0.6 * 2 * 128 * 4 * (20 * 24) ** 2


def test_chunks_and_threads_change_nothing(monkeypatch):
    features, labels = random_video(4, 16, 17, 19, 3)
    whole, single = (run(s, features, labels, 5, 2, 4) for s in (TiledSearch, FusedSearch))
    monkeypatch.setitem(tiled_search.BUDGET, "cpu", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    torch.testing.assert_close(run(TiledSearch, features, labels, 5, 2, 4), whole)
    assert torch.equal(run(FusedSearch, features, labels, 5, 2, 4), single)


@both_searches
def test_a_sweep_equals_one_run_for_each_setting(search, monkeypatch):
    monkeypatch.setattr(memory, "search_for", lambda _: search)
    features, labels = random_video(8, 40, 9, 11, 3)
    values = [(4, 5, 3), (0, 5, 3), (1, 5, 3), (6, 2, 3), (4, 9, 3), (4, 5, 1.5), (2, 1, 7)]
    every = [KnnConfig(context=m, topk=k, radius=r) for m, k, r in values]
    propagation = LabelPropagation(every, 0.07, features[0], labels)
    together = torch.stack([torch.stack(propagation.step(frame)) for frame in features[1:]], dim=1)
    for (m, k, r), found in zip(values, together, strict=True):
        torch.testing.assert_close(found, run(search, features, labels, k, m, r)[1:])


def test_copies_of_frame_0_are_compared_once():
    features, labels = random_video(2, 32, 8, 8, 2)
    work = []
    for context in (1, 20):
        propagation = LabelPropagation([KnnConfig(context=context)], 0.07, features[0], labels)
        propagation.step(features[1])
        work.append(propagation.memory.search.flops)
    assert work[0] == work[1]


def test_memory_does_not_grow_with_length():
    def held():
        values = [*vars(propagation).values(), *vars(propagation.memory.search).values()]
        return sum(v.untyped_storage().nbytes() for v in values if isinstance(v, torch.Tensor))

    features, labels = random_video(101, 8, 6, 14, 2)
    propagation, sizes = LabelPropagation([KnnConfig()], 0.07, features[0], labels), []
    for frame in features[1:].requires_grad_():
        assert not propagation.step(frame)[0].requires_grad
        sizes.append(held())
    assert sizes[9] == sizes[99]


def test_the_caller_may_reuse_tensors_and_start_again():
    features, labels = random_video(4, 8, 5, 5, 2)
    expected = run(FusedSearch, features, labels)
    p, buffer, given_labels = crwalk.Propagator(), features[0].clone(), labels.clone()
    for _ in range(2):
        p.start(buffer.copy_(features[0]), given_labels.copy_(labels))
        given_labels.zero_()
        for t in (1, 2, 3):
            found = p.step(buffer.copy_(features[t]))
            assert torch.equal(found, expected[t])
            found.zero_()


@pytest.mark.parametrize(
    "wrong", [{"topk": 0}, {"context": -1}, {"radius": 0}, {"temperature": 0}, {"topk": 2.5}]
)
def test_impossible_settings_are_named(wrong):
    with pytest.raises(crwalk.InputError, match=next(iter(wrong))):
        crwalk.Propagator(**wrong)


def test_misuse_is_explained():
    (first, *_), labels = random_video(1, 8, 5, 5, 2)
    p = crwalk.Propagator()
    with pytest.raises(crwalk.InputError, match="start"):
        p.step(first)
    with pytest.raises(crwalk.InputError, match=r"\[L,H,W\]"):
        p.start(first, labels[:, :4])
    p.start(first, labels)
    with pytest.raises(crwalk.InputError, match="first frame"):
        p.step(first[:, :4])
    with pytest.raises(crwalk.InputError, match="finite"):
        p.step(first * torch.nan)


def test_a_classifier_finds_the_channel_that_tells_a_small_object_apart():
    truth = torch.zeros(24, 24)
    truth[8:12, 8:12] = 1
    features = 0.5 * torch.randn(8, 64, 24, 24, generator=torch.Generator().manual_seed(0))
    features[:, 0] = 1.5 * truth
    features, labels = F.normalize(features, dim=1), torch.stack([1 - truth, truth])

    def overlap(power, *settings):
        propagation = PropagationConfig(classifier=power, sharpen=1.3)
        propagation = RefinedPropagation(
            [KnnConfig(), *settings], 0.07, features[0], labels, propagation
        )
        *_, (last, *_) = map(propagation.step, features[1:])
        torch.testing.assert_close(last.sum(dim=0), torch.ones(24, 24))
        found = last.argmax(dim=0)
        return float((found * truth).sum() / (found + truth).clamp(max=1).sum())

    first, second, *_ = features.flatten(2).mT
    probabilities = Classifier(first, labels.flatten(1).T).probabilities(second)
    assert torch.equal(probabilities.argmax(dim=1), truth.flatten().long())
    assert overlap(0.7) > overlap(0) + 0.1
    assert overlap(0.7, KnnConfig(topk=1)) == overlap(0.7)
