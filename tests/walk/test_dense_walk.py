import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional as F
from torch.utils.data import default_collate

from crwalk.data import views
from crwalk.data.rendering import render
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.settings.shards import Shards
from crwalk.settings.training import Network, Train
from crwalk.training import muon
from crwalk.training.batches import Batches
from crwalk.training.state import TrainState
from crwalk.walk.dense import dense_hops, dense_returns, overlay_loss
from crwalk.walk.loss import walk
from crwalk.walk.negatives import negative_energy
from support.workspaces import TINY_DENSE, TINY_TRAIN

CPU = torch.device("cpu")
DENSE = Train(nodes="cells", centred=True, clip_length=2, edge_dropout=0)


def dense_walk(nodes, target, seen, temperature, dropped, negatives):
    return dense_returns(*dense_hops(nodes, temperature, dropped, negatives), target, seen)


def random_nodes(*shape):
    generator = torch.Generator().manual_seed(0)
    return F.normalize(torch.randn(shape, generator=generator, dtype=torch.float64), dim=-1)


def negatives(temperature):
    return lambda here, there: negative_energy(here, there, temperature, mixed=False)


def atlas(layer, frames):
    """A still clip whose red and green give each pixel's place, and whose blue gives its layer."""
    x, y = np.meshgrid(np.arange(256), np.arange(256))
    picture = np.stack([x, y, np.full_like(x, 255 * layer)], axis=-1).astype(np.uint8)
    return picture[None].repeat(frames, axis=0)


@pytest.fixture
def charted(monkeypatch):
    """Makes views of the atlas, and reads what each cell shows, as [B,T+1,N,3]."""
    for name, value in (("COLOUR", 0), ("BLUR", 0), ("HUE", 0), ("ZOOM", (0.6, 1))):
        monkeypatch.setattr(views, name, value)

    def make(train):
        layers = [atlas(layer, train.clip_length) for layer in range(1 + train.overlay)]
        batch = default_collate(
            [views.random_views(layers, train, np.random.default_rng(n)) for n in range(24)]
        )
        batch = render(batch, train)
        images = 255 * batch.images.flatten(0, 1)
        images = F.avg_pool2d(images[..., 3:, 3:], 2, 8) if train.centred else images[..., ::8, ::8]
        return batch, images.flatten(2).mT.unflatten(0, (24, -1))

    return make


@pytest.mark.parametrize(
    "changes",
    [{}, {"centred": False}, {"overlay": True}, {"overlay": True, "clip_length": 3}],
    ids=str,
)
def test_a_target_shows_the_pixel_that_its_walker_left(charted, changes):
    batch, shown = charted(DENSE.replace(**changes))
    start, end = shown[:, 0], shown[:, -1]
    pure = (start[..., 2] - 127.5).abs() > 127  # of one layer
    counted = batch.seen[:, -1] & pure
    assert counted.sum() > 200
    reached = end.gather(1, batch.target.argmax(dim=-1)[..., None].expand(-1, -1, 3))
    error, standing = ((other - start)[counted].norm(dim=-1) for other in (reached, end))
    assert error.quantile(0.8) < 5  # a cell is 5 to 8 of the frame's pixels wide
    assert standing.median() > 3 * error.median()
    if not changes.get("overlay"):  # the mean of a Gaussian finds the place within the cell
        assert (batch.target @ end - start)[counted].norm(dim=-1).median() < 0.2


def test_a_cell_that_is_hidden_or_leaves_the_view_is_not_counted(charted):
    batch, shown = charted(DENSE.replace(overlay=True))
    nearest = torch.cdist(shown[:, 0], shown[:, 1]).amin(dim=-1)
    pure = (shown[:, 0, :, 2] - 127.5).abs() > 127
    gone, plain = pure & (nearest > 12), pure & (nearest < 3)
    assert batch.seen[:, 0][gone].float().mean() < 0.1
    assert batch.seen[:, 0][plain].float().mean() > 0.5


def test_position_loses_to_content(charted):
    batch, shown = charted(DENSE)

    def outcome(points):
        """Of features that are the more alike the nearer their points are."""
        waves = points @ torch.randn(2, 512, generator=torch.Generator().manual_seed(0)) / 20
        nodes = F.normalize(torch.cat([waves.sin(), waves.cos()], dim=-1), dim=-1)
        loss, accuracy = dense_walk(
            nodes, batch.target, batch.seen, 0.05, batch.dropped, negatives(0.05)
        )
        return nodes, loss.item(), accuracy.item()

    grid = 8.0 * torch.cartesian_prod(torch.arange(8), torch.arange(8))
    places, place_loss, place_accuracy = outcome(grid.expand(24, 3, -1, -1))
    _, content_loss, content_accuracy = outcome(shown[..., :2])
    assert walk(places, 0.05)[1].min() == 1  # the shortcut of Appendix C
    assert place_accuracy < 0.1 < 0.5 < content_accuracy
    assert place_loss > 2 * content_loss


def hop(nodes, a, b, dropped, batch):
    """One softmax over every clip's nodes, of which each clip keeps its own block."""
    clips_, _, n, _ = nodes.shape
    energy = torch.einsum("bnd,cmd->bncm", nodes[:, a], nodes[:, b]) / 0.2
    own = torch.arange(clips_)
    blocks = energy[own, :, own].masked_fill(dropped, -1e10)
    if not batch:
        return blocks.softmax(dim=-1)
    energy[own, :, own] = blocks
    return energy.flatten(2).softmax(dim=-1).view(clips_, n, clips_, n)[own, :, own]


@given(
    st.integers(2, 4), st.integers(2, 3), st.sampled_from([0, 0.3]), st.booleans(), st.booleans()
)
def test_each_cycle_equals_its_own_palindrome(frames, count, dropout, batch, dense):
    nodes = random_nodes(count, frames + 1, 5, 4)
    torch.manual_seed(0)
    dropped = torch.rand(count, 2, frames - 1, 5, 5) < dropout
    target = torch.rand(count, 5, 5).double().softmax(-1) if dense else torch.eye(5)
    seen = (torch.rand(count, frames - 1, 5) < 0.7) | (torch.arange(5) == 0) | (not dense)
    expected = []
    for hops in range(1, frames):
        state = torch.eye(5).double()
        for t in range(hops):
            state = state @ hop(nodes, t, t + 1, dropped[:, 0, t], batch)
        for t in reversed(range(hops)):
            state = state @ hop(nodes, t + 1, t or -dense, dropped[:, 1, t], batch)
        losses = -(target * (state + 1e-20).log()).sum(-1)
        expected.append(np.mean([losses[b][seen[b, hops - 1]].mean() for b in range(count)]))
    others = negatives(0.2) if batch else None
    if dense:
        found, _ = dense_walk(nodes, target, seen, 0.2, dropped, others)
    else:
        found, _ = walk(nodes[:, :-1], 0.2, dropped, negatives=others)
    np.testing.assert_allclose(found, expected)


def test_one_clip_has_no_other_to_stray_into():
    nodes = random_nodes(1, 3, 5, 4).requires_grad_()
    alone, plain = walk(nodes, 0.01, negatives=negatives(0.01))[0], walk(nodes, 0.01)[0]
    torch.testing.assert_close(alone, plain)
    torch.testing.assert_close(*(torch.autograd.grad(v.sum(), nodes) for v in (alone, plain)))


def test_the_overlay_loss_asks_only_that_layers_differ():
    covered = torch.tensor([[[1.0, 0, 0, 1], [0, 1, 1, 0]]])
    by_layer = F.one_hot(covered.long()).float()
    assert overlay_loss(by_layer, covered, 0.05) < 1e-4
    assert overlay_loss(0 * by_layer, covered, 0.05) == pytest.approx(np.log(2), abs=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"negatives": "clip"},
        {"overlay": False},
        {"centred": False},
        {"optimiser": "adam"},
        {"fps": "inf"},
        {"edge_dropout": 0.5},
        {"shortest_cycle": 2},
        {"precision": "bfloat16"},
    ],
    ids=str,
)
def test_each_setting_changes_every_weight(shard, changes):
    def weights(**settings):
        train = Train(**TINY_TRAIN | TINY_DENSE | {"clip_length": 3} | settings)
        state, batches = TrainState(train, 0, CPU), Batches([shard], train, Shards(), 0)
        for step in range(2):
            state.update(batches[step])
        return list(state.encoder.parameters())

    assert not any(map(torch.equal, weights(**changes), weights()))


def test_training_learns_to_return(shard):
    changes = {"width": 8, "batch_size": 4, "steps": 120, "learning_rate": 2e-3}
    train = Train(**TINY_TRAIN | TINY_DENSE | changes)
    state = TrainState(train, 0, CPU)
    batches, held = (Batches([shard], train, Shards(), seed) for seed in (0, 1))

    @torch.no_grad()
    def loss():
        return np.mean([state.module(held[n])["loss_1"].item() for n in range(20)])

    before = loss()
    for step in range(train.steps):
        state.update(batches[step])
    assert loss() < 0.8 * before


def test_muon_in_float32_takes_the_steps_of_torchs_own(monkeypatch):
    def change(emulated):
        monkeypatch.setattr(muon, "emulates_bfloat16", lambda _: emulated)
        resnet = NodeEncoder(EncoderConfig(network=Network(depth=10, width=4, stages=3))).resnet
        optimiser, generator = (
            muon.Muon(muon.hidden_kernels(resnet)),
            torch.Generator().manual_seed(0),
        )
        before = [kernel.detach().clone() for kernel in optimiser.kernels]
        for _ in range(3):
            for kernel in optimiser.kernels:
                kernel.grad = torch.empty_like(kernel).normal_(generator=generator)
            optimiser.update(1e-3)
        return [
            kernel.detach() - old for kernel, old in zip(optimiser.kernels, before, strict=True)
        ]

    for ours, theirs in zip(change(True), change(False), strict=True):
        assert 0 < (ours - theirs).norm() < 0.05 * theirs.norm()  # bfloat16 has 8 bits


def test_keeping_decoded_videos_changes_no_batch(shard, monkeypatch):
    train = Train(**TINY_TRAIN | TINY_DENSE)
    keeping = Batches([shard], train, Shards(), 0)
    monkeypatch.setattr("crwalk.training.batches.KEPT_BYTES", 0)
    decoding = Batches([shard], train, Shards(), 0)
    assert all(all(map(torch.equal, keeping[n], decoding[n])) for n in range(5))
    assert (len(keeping.sets[0].kept), len(decoding.sets[0].kept)) == (4, 0)


def test_an_added_surround_is_the_weighted_mean_of_the_cells_around():
    network = Network(depth=10, width=4, stages=3)
    plain, added = (
        NodeEncoder(EncoderConfig(network=each)).eval()
        for each in (network, network.replace(surround=1, add_surround=True))
    )
    images = torch.rand(1, 3, 40, 40)
    cells = F.normalize(plain(images), dim=1)[0]
    around = F.normalize(cells[:, 1:4, 2:5].mean(dim=(1, 2)), dim=0)
    torch.testing.assert_close(added(images)[0, :, 2, 3], cells[:, 2, 3] + 0.7 * around)


@pytest.mark.parametrize("size", [(40, 56), (38, 52)])
def test_a_centred_network_looks_at_the_middle_of_its_cells(size):
    """Only then does a mirrored network give a mirrored frame the mirrored map."""
    encoder = NodeEncoder(
        EncoderConfig(network=Network(depth=10, width=4, stages=3, centred=True, surround=1))
    ).eval()
    images = torch.rand(1, 3, *size)
    with torch.no_grad():
        cells = encoder(images)
        for kernel in (p for p in encoder.parameters() if p.ndim == 4):
            kernel.copy_(kernel.flip(2, 3))
        torch.testing.assert_close(encoder(images.flip(2, 3)).flip(2, 3), cells)
    assert cells.shape == (1, 32, 5, 7)
