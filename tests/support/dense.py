"""Label propagation as the paper words it: every affinity, then a mask, then the top k."""

import torch


def propagate_densely(features, labels, topk, context, radius, temperature):
    """[T,C,H,W] and [L,H,W] -> [T,L,H,W], and for each frame the least gap at the k-th place."""
    _, _, h, w = features.shape
    nodes = features.flatten(2).mT.double()
    cells = torch.cartesian_prod(torch.arange(h), torch.arange(w))
    far = (cells[:, None] - cells[None]).square().sum(-1) >= radius**2
    soft, gaps = [labels.flatten(1).T.double()], [torch.inf]
    for t in range(1, len(nodes)):
        queue = [max(0, s) for s in range(t - context, t)]
        local = [(nodes[t] @ nodes[s].T).masked_fill(far, -torch.inf) for s in queue]
        affinity = torch.cat([nodes[t] @ nodes[0].T, *local], dim=1)
        ranked, sources = affinity.sort(dim=1, descending=True)
        weights = (ranked[:, :topk] / temperature).softmax(dim=1)
        known = torch.cat([soft[s] for s in (0, *queue)])
        soft.append((weights[..., None] * known[sources[:, :topk]]).sum(dim=1))
        # Copies of frame 0 tie exactly, and then it does not matter which is taken.
        gap = (ranked[:, :topk][:, -1:] - ranked).abs()
        gap = gap[gap > 0]
        gaps.append(gap.min().item() if len(gap) else torch.inf)
    return torch.stack(soft).mT.unflatten(2, (h, w)).float(), gaps
