"""From the nearest neighbours' labels to a query's label."""

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.evaluation.propagation.neighbours import Sources
from crwalk.evaluation.propagation.search import Search

TIE = 5e-7  # equal similarities come out this far apart, because their sums round differently
CHUNK = 2**24  # similarities in memory at a time


def vote(similarity: Tensor, source: Tensor, labels: Tensor, temperature: float) -> Tensor:
    """Equation 1 over the top k: `similarity` and `source` [N,k], `labels` [M,L] -> [N,L]."""
    weights = (similarity / temperature).softmax(dim=1)
    return F.embedding_bag(source, labels, per_sample_weights=weights, mode="sum")


def tied_queries(similarity: Tensor, k: int) -> Tensor:
    """The rows [n] of `similarity` [N,k+1] whose k-th place is tied with the next."""
    return (similarity[:, k - 1] - similarity[:, k] <= TIE).nonzero()[:, 0]


def vote_with_ties(
    search: Search, queries: Tensor, sources: Sources, labels: Tensor, k: int, temperature: float
) -> Tensor:
    """DINO's vote [n,L] for `queries` [n], in which all that tie with the k-th source count.

    `labels` [S,H*W,L] belong to the S sources. The k-th place is found again from these
    similarities, because the search's own round differently and could leave nobody to vote.
    """
    width, count = search.shape[1], labels.shape[1]
    keys = torch.arange(count, device=queries.device)
    votes = []
    for part in queries.split(max(1, CHUNK // (len(sources) * count))):
        dy, dx = part[:, None] // width - keys // width, part[:, None] % width - keys % width
        similarity = torch.stack([search.compare(part, slot) for slot, *_ in sources])  # [S,n,H*W]
        for plane, (_, window, _) in zip(similarity, sources, strict=True):
            if window:
                plane.masked_fill_(~window.holds(dy, dx), -torch.inf)
        copies = similarity.new_tensor([copies for *_, copies in sources])
        best = similarity.topk(min(k, count)).values.repeat_interleave(copies.long(), dim=0)
        ranked = best.transpose(0, 1).flatten(1).topk(k).values  # [n,k]
        weights = ((similarity - ranked[:, :1]) / temperature).exp()
        weights = copies[:, None, None] * weights.where(similarity >= ranked[:, -1:] - TIE, 0)
        votes.append((weights @ labels).sum(dim=0) / weights.sum(dim=(0, 2))[:, None])
    return torch.cat(votes)
