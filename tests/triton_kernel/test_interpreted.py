"""The Triton search against the torch path, in Triton's interpreter: `make test-triton`."""

from unittest.mock import patch

import pytest
import torch
from torch.nn import functional as F

from crwalk.evaluation.propagation import memory, tiled_search, triton_search
from crwalk.evaluation.propagation import similarities as kernel
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.tiled_search import TiledSearch
from crwalk.evaluation.propagation.triton_search import TritonSearch
from crwalk.evaluation.propagation.windows import Window
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import find_protocol


@pytest.fixture(autouse=True)
def _new_process(monkeypatch):
    monkeypatch.setattr(TritonSearch, "compared", set())
    monkeypatch.setattr(TritonSearch, "failure", "")


def video(frames, channels, h, w):
    """Features that share a strong component, as a ReLU's do."""
    torch.manual_seed(0)
    return F.normalize(torch.randn(frames, channels, h, w) + 1, dim=1), torch.rand(3, h, w)


def propagated(search, features, labels, settings, protocol="crw"):
    config = find_protocol(protocol).propagation
    with patch.object(memory, "search_for", lambda _: search):
        propagation = LabelPropagation(settings, 0.07, features[0], labels, config)
    return [propagation.step(frame) for frame in features[1:]]


def assert_as_torch(*arguments):
    with patch.object(TritonSearch, "_agree", return_value=True):  # no way back to torch
        found = propagated(TritonSearch, *arguments)
    assert not TritonSearch.failure
    torch.testing.assert_close(found, propagated(TiledSearch, *arguments), rtol=0, atol=1e-4)


@pytest.mark.parametrize("channels", [3, 64, 100, 256, 1024])
def test_similarities_are_as_exact_as_float32s(channels):
    nodes = video(1, channels, 16, 16)[0][0].flatten(1).T
    sources = torch.randint(256, (2, 3, 128))
    queries, keys = nodes[:128].view(2, 64, -1), nodes[sources]
    found, peaks = kernel.similarities(kernel.split(queries), kernel.split(nodes), sources)
    exact = torch.einsum("nqc,nmkc->nqmk", queries.double(), keys.double())
    assert (found - exact).abs().max() < 1e-6
    assert torch.equal(peaks, found.amax(dim=2))


@pytest.mark.parametrize(
    ("shape", "knn"),
    [
        ((5, 40, 11, 19), KnnConfig(context=2, radius=4)),
        ((3, 70, 1, 9), KnnConfig(context=5, radius=1.5)),
        ((3, 8, 2, 2), KnnConfig(topk=50, context=1, radius=1)),
        ((3, 16, 9, 8), KnnConfig(context=0, radius=99)),
    ],
    ids=["odd sizes", "one row", "k above the candidates", "radius above the map"],
)
def test_labels_are_the_torch_paths(shape, knn):
    assert_as_torch(*video(*shape), [knn])


def test_a_sweep_in_chunks(monkeypatch):
    monkeypatch.setitem(tiled_search.BUDGET, "cpu", 1)
    values = [(2, 5, 3), (1, 2, 3), (2, 5, 1.5)]
    settings = [KnnConfig(context=m, topk=k, radius=r) for m, k, r in values]
    assert_as_torch(*video(4, 16, 9, 11), settings)


def test_all_tied_sources_vote_under_dinos_protocol():
    features, labels = video(3, 32, 9, 10)
    features[:, :, 2:7] = features[0, :, :1, :1]  # a flat area, the same in each frame
    assert_as_torch(features, labels, [KnnConfig(topk=5, context=2, radius=3)], "dino")


def test_a_border_cell_finds_only_cells_of_its_window_even_in_a_tie():
    flat = F.normalize(torch.ones(8, 9, 10), dim=0)
    search = TritonSearch(flat, 1)
    [slot] = search.add_slots(1)
    search.store(slot, flat)
    best = search.scan(search.begin(6), torch.tensor([slot]), Window(1.5))
    similarity, source = (part.flatten(0, 1)[search.places[-1]] for part in best)
    assert set((source[similarity.isfinite()] - 90).tolist()) == {78, 79, 88, 89}
    assert (len(search.compared), search.failure) == (1, "")


def test_a_nan_reaches_the_maximum():
    nodes = video(1, 8, 8, 16)[0][0].flatten(1).T.clone()
    nodes[64, 0] = torch.nan
    parts, sources = kernel.split(nodes), torch.arange(128).view(1, 2, 64)
    _, peaks = kernel.similarities(parts[None, :64], parts, sources)
    assert peaks.isnan().all(dim=1).tolist() == [[True] + [False] * 63]


def plain_float16(queries, memory, sources):
    only_high = torch.tensor([[1], [0]], dtype=torch.float16)
    return kernel.similarities(queries * only_high, memory * only_high, sources)


def misplaced(queries, memory, sources):
    return kernel.similarities(queries, memory, sources.roll(1, dims=1))


def unbuildable(*_):
    raise OSError("no C compiler")


@pytest.mark.parametrize("wrong", [plain_float16, misplaced, unbuildable])
def test_a_wrong_kernel_changes_no_label(monkeypatch, wrong):
    arguments = *video(5, 256, 8, 8), [KnnConfig(context=3, radius=3)]
    monkeypatch.setattr(triton_search, "similarities", wrong)
    found, expected = (propagated(search, *arguments) for search in (TritonSearch, TiledSearch))
    assert TritonSearch.failure
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-5)


def test_each_kind_of_step_is_compared_once():
    arguments = *video(5, 64, 8, 8), [KnnConfig(context=2, radius=3)]
    with patch.object(
        TritonSearch, "_agree", autospec=True, side_effect=TritonSearch._agree
    ) as agree:
        for _ in range(2):
            propagated(TritonSearch, *arguments)
    assert (agree.call_count, TritonSearch.failure) == (3, "")  # whole, one frame and two
