"""Train with whichever crwalk Python finds: one step, or a hash, for each line of input."""

import hashlib
import json
import sys
from pathlib import Path

import torch

from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.loop import Batches, TrainState  # where every version has both

if __name__ == "__main__":
    torch.set_num_threads(1)
    train = Train(**json.loads(sys.argv[1]))
    batches = Batches([Path(sys.argv[2])], train, Shards(), 0)
    state = TrainState(train, 0, torch.device("cpu"))
    for request in sys.stdin:
        if request.strip() == "step":
            state.update(batches[state.step])
            print(state.step, flush=True)
        else:
            weights = b"".join(tensor.numpy().tobytes() for tensor in state.weights.values())
            print(hashlib.sha256(weights).hexdigest(), flush=True)
