import os

# Before torch loads: the tests run in two processes, and results depend on the thread count.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["GLOO_SOCKET_IFNAME"] = "lo"
os.environ["DVC_NO_ANALYTICS"] = "1"

import logging
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from crwalk import cli
from crwalk.data.archives import unpack
from crwalk.data.resample import resample_source
from crwalk.data.shards import shard_files
from crwalk.data.synthetic import generate
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.encoders.weights import save_weights
from crwalk.settings.shards import Shards
from crwalk.settings.sources import Synthetic
from crwalk.settings.training import Network
from support.server import Server
from support.videos import texture, write_video

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"
SLOWEST_FIRST = (
    "test_reruns",
    "test_random_changes",
    "test_paper_preset",
    "test_dvc",
    "test_examples",
    "test_follow_up",
    "test_demo",
    "test_tutorial",
    "test_resume",
    "test_upgrade",
    "test_rules",
    "test_workspaces",
    "test_preflight",
    "test_install",
)


def pytest_addoption(parser):
    parser.addoption(
        "--device", default="auto", help="For test_device.py, which skips if auto finds no GPU."
    )
    changes = parser.getgroup("test_random_changes.py")
    changes.addoption("--changes", type=int, default=11, help="How many changes to make.")
    changes.addoption("--seed", type=int, default=0, help="The seed of their sequence.")
    changes.addoption("--whole-report", action="store_true", help="Also compare figures and page.")


def pytest_collection_modifyitems(items):
    order = {name: i for i, name in enumerate(SLOWEST_FIRST)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        stop = pytest.fail if os.environ.get("CRWALK_REQUIRE_SHARED") else pytest.skip
        stop("needs the real footage in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def references():
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def kinetics_clips(tmp_path_factory):
    """Three generated videos, with the length and the kind of name that Kinetics clips have."""
    folder = tmp_path_factory.mktemp("kinetics")
    for seed, name in enumerate(("-aaaaaaaaaa", "_bbbbbbbbbb", "ccccccccccc")):
        scene = texture(48, 320, seed)
        write_video(
            folder / f"{name}_000000_000010.mp4", (scene[:, t : t + 64] for t in range(250))
        )
    return folder


@pytest.fixture(autouse=True, scope="module")
def _own_search_path():
    """Calling a target adds the workspace to it, whose examples would hide the repository's."""
    before = list(sys.path)
    yield
    sys.path[:] = before


@pytest.fixture(autouse=True)
def _default_logging():
    yield
    log = logging.getLogger("crwalk")
    log.handlers, log.propagate = [], True


@pytest.fixture(scope="session")
def generated(tmp_path_factory):
    """A folder with each synthetic source, unpacked and as `<name>.archive`."""
    folder = tmp_path_factory.mktemp("generated")
    sizes = Synthetic(train_videos=4, train_seconds=1, test_videos=2, test_frames=5, size=64)
    for name in ("videos", "davis", "jhmdb", "vip"):
        generate(name, sizes, folder / f"{name}.archive")
        unpack(folder / f"{name}.archive", folder / name)
    return folder


@pytest.fixture(scope="session")
def weights(tmp_path_factory):
    """A narrow untrained encoder."""
    path = tmp_path_factory.mktemp("weights") / "model.safetensors"
    encoder = NodeEncoder(EncoderConfig(network=Network(depth=10, width=8, stages=3)))
    save_weights(path, encoder.config, encoder.state_dict())
    return path


@pytest.fixture
def server():
    with Server() as running:
        yield running


@pytest.fixture
def crwalk_command(capsys):
    """Runs the command in this process. Returns what it printed; `status` is asserted."""

    def run(*arguments, status=0):
        code = 0
        try:
            cli.main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


@pytest.fixture(scope="session")
def shard(generated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shard")
    resample_source(generated / "videos", shard_files(folder, [8]), Shards(size=48))
    return folder / "8fps.shard"
