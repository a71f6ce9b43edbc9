"""Compress the scores that this repository stores, so that a copy of its tree is small."""

import json

from bench.record import ROOT
from crwalk.runtime.storage import pack_scores

STUDIES = ("builtin", "dense", "precision", "pretrained", "rivals", "rivals_tuning", "small")

if __name__ == "__main__":
    files = [file for study in STUDIES for file in ROOT.glob(f"results/{study}/scores/*.json")]
    for file in (*files, *ROOT.glob("results/evaluate/**/*.json")):
        if "results" in json.loads(file.read_bytes()):
            pack_scores(file)
