"""Print the measurements in docs/performance.md, as Markdown tables."""

import argparse
import os
from importlib import import_module

SECTIONS = ("convex", "kernels", "scaling", "cores", "bookkeeping", "plug_ins", "accuracy")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"Any of {', '.join(SECTIONS)}. Default: all.")
    parser.add_argument("--dataset", default="weizmann", help="A data set's name, or a folder.")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section: {', '.join(unknown)}")
    # Before any library loads.
    os.environ |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

    from opp_bench.harness.provenance import machine
    from opp_bench.imaging.errors import InputError

    print("{processor}, {cores} cores, {system}".format(**machine()))
    try:
        for section in options.sections or SECTIONS:
            import_module(f"benchmarks.{section}").measure(options.dataset)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


main()
