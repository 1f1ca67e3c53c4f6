"""XLA's CUDA compiler with no card, and what its output would make a card crawl."""

import re
from functools import cache, partial

import jax
import numpy as np
from jax.experimental import topologies

from jaxsynth._runtime.compiler import compiler_options

# An RTX 6000 Ada, from NVIDIA's data sheet and the limits of compute capability 8.9.
_CARD = {
    "core_count": 142,
    "fpus_per_core": 128,
    "clock_rate_ghz": 2.505,
    "device_memory_size": 48 * 2**30,
    "memory_bandwidth": 960 * 10**9,
    "l2_cache_size": 96 * 2**20,
    "cuda_compute_capability": "{ major: 8 minor: 9 }",
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 1536,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 99 * 2**10,
    "shared_memory_per_core": 100 * 2**10,
    **{f"registers_per_{own}_limit": 2**16 for own in ("core", "block")},
    **{f"block_dim_limit_{a}": n for a, n in {"x": 2**31 - 1, "y": 65535, "z": 65535}.items()},
    **{f"thread_dim_limit_{a}": n for a, n in {"x": 1024, "y": 1024, "z": 64}.items()},
}
# The only loops that may be left, by the function that holds each.
LOOPS = {
    "a solver's iterations": (
        *("from_one_start", "optax_steps", "_iterate", "_descended"),
        *("walk", "flipped", "_evolve", "extrema", "_mean_and_peak", "central_path", "solved"),
    ),
    "tries within one step": ("_damped_cholesky", "_advanced", "climbed"),
    "each layer of a network, fitted in turn": ("channels",),
    "a few steps of conjugate gradients": ("back_projector",),
    "L-BFGS's pairs of vectors": ("_precondition_by_lbfgs",),
    "a polynomial's terms, each over a whole grid": ("_spread", "_contour"),
    "the terms of a perturbed lattice's series": ("grams",),
    "neighbours raised in turn, all at once, until the ratio holds": ("_project_amplitude",),
    "blocks of half a gigabyte, which bound memory": ("map_blocks", "_sum"),
}
# Every problem that is compiled has hundreds of elements, and so a loop over them has more trips.
_MOST_TRIPS = 64
_MOST_BYTES = _CARD["device_memory_size"] / 4


@cache
def card():
    jax.devices()
    fields = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    text = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "Ada"'
    found = topologies.get_topology_desc("card", "cuda", target_config=text, topology="1x1x1")
    return found.devices[0]


def _traced(function, arguments, keywords):
    place = jax.NamedSharding(jax.sharding.Mesh(np.array([card()]), "x"), jax.P())

    def shape(leaf):
        own = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(own.shape, own.dtype, weak_type=own.weak_type, sharding=place)

    arguments, keywords = jax.tree.map(shape, (arguments, keywords))
    return jax.jit(partial(function)).trace(*arguments, **keywords)


def _holder(text, line):
    """The names of the function that an instruction came from, and of those around that."""

    def entry(table, number):
        return re.search(rf"^{number} (.*)", text.partition(f"\n{table}\n")[2], re.M)[1]

    if not (frame := re.search(r"stack_frame_id=(\d+)", line)):
        return set()
    place = re.search(r"file_location_id=(\d+)", entry("StackFrames", frame[1]))[1]
    name = re.search(r"function_name_id=(\d+)", entry("FileLocations", place))[1]
    return set(entry("FunctionNames", name).strip('"').split("."))


def faults(function, arguments, keywords=None, is_search=False):
    """A search must also keep its products and FFTs in single precision."""
    traced = _traced(function, arguments, keywords or {})
    if "_callback[" in str(traced.jaxpr):
        return ["a call to the host"]
    executable = traced.lower().compile(compiler_options("gpu"))
    text, found = executable.as_text(), []
    if (size := executable.memory_analysis().temp_size_in_bytes) > _MOST_BYTES:
        found.append(f"too much memory: {size / 1e9:.0f} GB")
    for line in text.splitlines():
        if not (parts := re.match(r"\s*(?:ROOT )?%\S+ = (.*?) ([a-z-]+)\(", line)):
            continue
        result, operation = parts.groups()
        is_product = operation in ("dot", "convolution")
        is_product |= bool(re.search(r'target="__cublas[^"]*(gemm|matmul)', line))
        is_double, kinds = re.match(r"\(?(f64|c128)", result), []
        if operation == "while":
            trips = re.search(r'known_trip_count":{"n":"(\d+)', line)
            is_ours = re.search(r'op_name="[^"]*while"', line)
            is_listed = _holder(text, line) & {name for own in LOOPS.values() for name in own}
            if not (is_ours and is_listed) or (trips and int(trips[1]) > _MOST_TRIPS):
                kinds.append(f"a loop of {trips[1] if trips else 'some'} trips")
        if operation in ("infeed", "outfeed", "send", "recv") or re.search(
            'target="[^"]*(callback|lapack)', line
        ):
            kinds.append("a call to the host")
        is_rough = is_product and not is_double and "highest" not in line.lower()
        if is_rough or re.search(r"\b(b?f16|f8e)", result):
            kinds.append("a reduced-precision product")
        if is_search and is_double and (is_product or operation == "fft"):
            kinds.append("a double-precision product")
        found += [f"{kind} in {sorted(_holder(text, line))}: {line[:600]}" for kind in kinds]
    return found
