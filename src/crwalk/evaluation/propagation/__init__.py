"""Label propagation by k-nearest neighbours, as in Section 3.1 of the paper.

Start with `label_propagation.py`. It puts together the memory bank, the neighbour search and the
vote. `masks.py` and `points.py` turn annotations into soft labels and back.
"""
