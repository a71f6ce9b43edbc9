"""The vote of protocols in which every source that ties with the k-th counts."""

from collections.abc import Iterable

import torch
from torch import Tensor

from crwalk.propagation.search import Search
from crwalk.propagation.windows import Window

TIE = 5e-7  # equal similarities come out this far apart, as their sums round differently
AT_ONCE = 2**22  # similarities

Sources = Iterable[tuple[int, Window | None, int]]  # a slot, its window, and how often it counts


def vote_with_ties(
    search: Search, cells: Tensor, ranked: Tensor, sources: Sources, labels: Tensor, tau: float
) -> Tensor:
    """[n,L] for the few queries `cells` [n] whose k-th place is tied, from all their similarities.

    `ranked` [n,k] are their best similarities, and `labels` is [slots,H*W,L].
    """
    width = search.shape[1]
    every = torch.arange(labels.shape[1], device=cells.device)
    votes, totals = labels.new_zeros(len(cells), labels.shape[2]), labels.new_zeros(len(cells), 1)
    parts = torch.arange(len(cells), device=cells.device).split(max(1, AT_ONCE // len(every)))
    for slot, window, count in sources:
        for part in parts:
            queries, similarity = cells[part, None], search.compare(cells[part], slot)  # [n,H*W]
            counts = similarity >= ranked[part, -1:] - TIE
            if window:
                counts &= window.holds(
                    queries // width - every // width, queries % width - every % width
                )
            weights = count * ((similarity - ranked[part, :1]) / tau).exp().where(counts, 0)
            votes[part] += weights @ labels[slot]
            totals[part] += weights.sum(dim=1, keepdim=True)
    return votes / totals
