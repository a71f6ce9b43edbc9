"""The Triton kernel's machine code, which needs no GPU: `make test-triton`."""

import re
import subprocess

import pytest
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from crwalk.evaluation.propagation.similarities import CHANNELS, KEYS, LAUNCH, SCALE, kernel

TYPES = {
    "queries": "*fp16",
    "memory": "*fp16",
    "sources": "*i64",
    "out": "*fp32",
    "peaks": "*fp32",
    "m": "i32",
    "window": "i32",
}
LEAST_SHARED = 99 * 1024  # bytes for a block, on Ampere's smaller GPUs


@pytest.mark.parametrize("channels", [64, 256, 1024])
@pytest.mark.parametrize(
    ("capability", "product"), [(80, "mma.sync"), (90, "wgmma")], ids=["Ampere", "Hopper"]
)
def test_it_uses_tensor_cores_and_spills_nothing(tmp_path, capability, product, channels):
    constants = {"Q": 64, "C": channels, "KEYS": KEYS, "CHANNELS": CHANNELS, "SCALE": SCALE}
    # A launch finds these for itself.
    aligned = {(n,): [["tt.divisibility", 16]] for n, name in enumerate(TYPES) if name != "m"}
    source = ASTSource(kernel, TYPES | dict.fromkeys(constants, "constexpr"), constants, aligned)
    compiled = triton.compile(source, target=GPUTarget("cuda", capability, 32), options=LAUNCH)
    (cubin := tmp_path / "kernel.cubin").write_bytes(compiled.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", cubin]
    usage = dict(re.findall(r"(\w+):(\d+)", subprocess.check_output(command, text=True)))
    print(f"{usage['REG']} registers, {compiled.metadata.shared} bytes of shared memory")
    assert (usage["STACK"], usage["LOCAL"]) == ("0", "0")
    assert product in compiled.asm["ptx"]
    assert compiled.metadata.shared <= LEAST_SHARED
