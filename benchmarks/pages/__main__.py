"""Write the published runs' figures and the declared options between cog's marks."""

import argparse
import sys

from cogapp import Cog

from benchmarks.publish import ROOT


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.pages", description=__doc__)
    parser.add_argument("--check", action="store_true", help="Only fail if a page differs.")
    mode = ["--check", "--diff"] if parser.parse_args().check else ["-r"]
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    pages.append(ROOT / "opp_bench" / "options" / "typed.pyi")
    prologue = (
        "from benchmarks.pages import field, findings, leaderboard, options, paper, picture, runs"
    )
    sys.exit(Cog().main(["cog", *mode, "-PU", "--verbosity=1", "-p", prologue, *map(str, pages)]))


main()
