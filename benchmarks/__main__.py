"""Print the measurements in the docs, as Markdown tables."""

import argparse
import os
from importlib import import_module

SECTIONS = (
    "release",
    "convex",
    "kernels",
    "scaling",
    "regularizers",
    "learned",
    "cores",
    "bookkeeping",
    "plug_ins",
    "accuracy",
    "random_energies",
)
ON_REQUEST = (
    "judge",
    "paper",
    "calibration",
    "ranges",
    "baselines",
    "blind",
    "photographs",
    "harm",
    "scores",
)
_AVX2 = {
    "NUMBA_CPU_NAME": "haswell",  # this and the next also govern our generated code
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "ATEN_CPU_CAPABILITY": "avx2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
}


def _measure(section: str, options: argparse.Namespace) -> None:
    if section in ("judge", "paper"):
        getattr(import_module("benchmarks.commands"), section)(options.dataset, options.limit)
        return
    more = [options.repetitions] if section == "calibration" else []
    module = "harm.report" if section == "harm" else section
    import_module(f"benchmarks.{module}").measure(options.dataset, *more)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    choices = f"Any of {', '.join(SECTIONS)} (the default), or {', '.join(ON_REQUEST)}."
    parser.add_argument("sections", nargs="*", help=choices)
    parser.add_argument("--repetitions", type=int, default=200, help="Of the calibration.")
    parser.add_argument("--dataset", default="weizmann", help="A data set's name, or a folder.")
    parser.add_argument("--limit", type=int, help="The most images for judge and paper.")
    parser.add_argument(
        "--avx2", action="store_true", help="Hold our code and the peers to AVX2, on x86-64."
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - {*SECTIONS, *ON_REQUEST}:
        parser.error(f"unknown section: {', '.join(unknown)}")
    if options.repetitions < 1:
        parser.error("--repetitions must be at least 1")
    if options.limit is not None and options.limit < 2:
        parser.error("--limit must be at least 2")
    # Before any library loads.
    os.environ |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    if options.avx2:
        os.environ |= _AVX2
        os.environ["XLA_FLAGS"] += " --xla_cpu_max_isa=AVX2"

    from opp_bench.errors import InputError
    from opp_bench.tracking.provenance import machine

    print(
        "{processor}, {cores} cores, {system}".format(**machine()) + ", held to AVX2" * options.avx2
    )
    try:
        for section in options.sections or SECTIONS:
            _measure(section, options)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


main()
