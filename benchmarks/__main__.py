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
)
ON_REQUEST = ("calibration", "ranges", "baselines", "blind", "photographs", "harm", "scores")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    choices = f"Any of {', '.join(SECTIONS)} (the default), or {', '.join(ON_REQUEST)}."
    parser.add_argument("sections", nargs="*", help=choices)
    parser.add_argument("--repetitions", type=int, default=200, help="Of the calibration.")
    parser.add_argument("--dataset", default="weizmann", help="A data set's name, or a folder.")
    options = parser.parse_args()
    if unknown := set(options.sections) - {*SECTIONS, *ON_REQUEST}:
        parser.error(f"unknown section: {', '.join(unknown)}")
    if options.repetitions < 1:
        parser.error("--repetitions must be at least 1")
    # Before any library loads.
    os.environ |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

    from opp_bench.errors import InputError
    from opp_bench.tracking.provenance import machine

    print("{processor}, {cores} cores, {system}".format(**machine()))
    try:
        for section in options.sections or SECTIONS:
            more = [options.repetitions] if section == "calibration" else []
            module = "harm.report" if section == "harm" else section
            import_module(f"benchmarks.{module}").measure(options.dataset, *more)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


main()
