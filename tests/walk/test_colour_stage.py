from pathlib import Path
from runpy import run_path

import torch
from skimage import data as photos
from torch import nn

import crwalk
from crwalk.settings.training import Train

EXAMPLE = run_path(str(Path(__file__).parents[2] / "examples/colour_stage.py"))
ColourStage, random_squares = EXAMPLE["ColourStage"], EXAMPLE["random_squares"]


def pairs():
    """uint8 [4,2,H,W,3]: a photograph that does not move."""
    return torch.tensor(photos.coffee()[:256, :256]).expand(4, 2, -1, -1, 3)


def seeded(function, *arguments):
    torch.manual_seed(0)
    with torch.no_grad():
        return function(*arguments)


def test_frames_that_an_augmentation_made_floats_give_the_same_squares():
    squares = seeded(random_squares, pairs())
    torch.testing.assert_close(seeded(random_squares, pairs() / 255), squares)
    assert 0.5 < squares.max() <= 1
    assert not torch.equal(squares[:, 0], squares[:, 1])


def test_matching_copies_colours_better_than_staying_in_place():
    class Position(nn.Module):
        def forward(self, images):
            return torch.eye(256).view(256, 16, 16).expand(*images.shape[:2], -1, -1, -1)

    def loss(encoder):
        objective = ColourStage(encoder, Train(nodes="cells"))
        return seeded(objective.colour_loss, seeded(random_squares, pairs()))

    assert loss(crwalk.load_encoder("builtin-2").network) < 0.5 * loss(Position())
