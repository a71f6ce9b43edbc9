import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional as F

import crwalk
from crwalk.walk.loss import walk


def random_nodes(*shape, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return F.normalize(torch.randn(shape, generator=generator, dtype=torch.float64), dim=-1)


def test_losses_equal_the_reference(references):
    reference = np.load(references / "walk.npz")
    losses = crwalk.cycle_losses(torch.tensor(reference["nodes"]), reference["temperature"].item())
    np.testing.assert_allclose(losses[reference["hops"] - 1], reference["losses"], 0, 1e-4)


@given(st.integers(2, 5), st.integers(1, 7), st.sampled_from([0, 0.3]), st.booleans())
def test_every_sub_cycle_equals_its_own_palindrome(frames, count, dropout, from_the_left):
    nodes = random_nodes(2, frames, count, 4)
    torch.manual_seed(0)
    dropped = torch.rand(2, 2, frames - 1, count, count) < dropout
    expected = []
    for hops in range(1, frames):
        path, state = [*range(hops), *range(hops, -1, -1)], torch.eye(count).double()
        for a, b in zip(path, path[1:], strict=False):  # noqa: RUF007
            energy = nodes[:, a] @ nodes[:, b].mT / 0.2
            step = energy.masked_fill(dropped[:, int(b < a), min(a, b)], -1e10).softmax(-1)
            state = step @ state if from_the_left else state @ step
        expected.append(-(state.diagonal(dim1=1, dim2=2) + 1e-20).log().mean())
    torch.testing.assert_close(walk(nodes, 0.2, dropped, from_the_left)[0], torch.stack(expected))


def test_distinct_still_nodes_all_return():
    losses, accuracies = walk(torch.eye(5).expand(1, 3, 5, 5), 0.01)
    assert losses.max() < 1e-6
    assert accuracies.tolist() == [1, 1]


def test_losing_every_edge_leaves_a_uniform_walk_with_finite_gradients():
    nodes = random_nodes(1, 3, 6, 4).requires_grad_()
    losses = crwalk.cycle_losses(nodes, edge_dropout=1.0)
    losses.sum().backward()
    np.testing.assert_allclose(losses.detach(), np.log(6))
    assert nodes.grad.isfinite().all()


def test_the_walk_stays_in_float32_under_autocast():
    nodes = random_nodes(1, 4, 9, 8).float()
    with torch.autocast("cpu", torch.bfloat16):
        mixed = crwalk.cycle_losses(nodes)
    assert torch.equal(mixed, crwalk.cycle_losses(nodes))


@given(st.integers(0, 6), st.integers(0, 6), st.integers(0, 99), st.sampled_from([0.07, 1.0]))
def test_identical_patches_never_reverse_the_pull_to_the_positive(copies, negatives, seed, tau):
    """Appendix A, through the walk itself: with every way back but the positive's made useless,
    a query's loss is InfoNCE, and the positive's coefficient in its gradient is lambda_u >= 0."""
    n = 1 + copies + negatives
    distinct = torch.eye(1 + negatives, 8).double()  # orthogonal, so coefficients can be read off
    keys = torch.cat([distinct[:1].expand(1 + copies, -1), distinct[1:]])
    queries = random_nodes(n, 8, seed=seed).requires_grad_()
    dropped = torch.zeros(1, 2, 1, n, n, dtype=torch.bool)
    dropped[0, 1, 0] = ~torch.eye(n, dtype=torch.bool)
    walk(torch.stack([queries, keys])[None], tau, dropped)[0].sum().backward()

    pull = -queries.grad[0, 0] * n * tau
    lambda_u = 1 - (1 + copies) * (keys @ queries[0].detach() / tau).softmax(0)[0]
    assert pull == pytest.approx(lambda_u.item(), abs=1e-6)
    assert pull >= -1e-12


@pytest.mark.parametrize("shape", [(2, 1, 4, 3), (3, 4, 3)])
def test_nodes_of_the_wrong_shape_are_refused(shape):
    with pytest.raises(crwalk.InputError, match=r"\[B,T,N,D\]"):
        crwalk.cycle_losses(torch.zeros(shape))
