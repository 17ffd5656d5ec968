"""A run's numbers, worked out from its files with none of opp-bench's code."""

import csv
import json
from statistics import fmean, stdev

from scipy import stats

SCORES = {"PSNR": ("psnr", 2, 1), "SSIM": ("ssim", 3, 1), "CIEDE2000": ("ciede2000", 2, -1)}
"""Each score's column, printed decimals and better direction, by its label."""


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def text(value, score, sign=""):
    return f"{value:{sign}.{SCORES[score][1]}f}"


def student(values):
    """Return the ends of the 95% interval of the mean."""
    reach = stats.t.ppf(0.975, len(values) - 1) * stdev(values) / len(values) ** 0.5
    return fmean(values) - reach, fmean(values) + reach


class Stored:
    """The trials of a run with one seed, in which every image is a scene of its own."""

    def __init__(self, folder):
        self.trials, self.summary = (rows_of(folder / f"{n}.csv") for n in ("trials", "summary"))
        checksums = json.loads((folder / "manifest.json").read_text("utf-8"))["images"]
        self.folds = {name: at % 5 for at, name in enumerate(sorted(checksums, key=checksums.get))}

    def selected(self, rule, method, sigma):
        """Return the row that a rule selects for each image."""
        rows = [r for r in self.trials if (r["method"], float(r["sigma"])) == (method, sigma)]
        found = {}
        for image, fold in self.folds.items():
            voters = {
                "oracle": [image],
                "global": list(self.folds),
                "cv": [other for other in self.folds if self.folds[other] != fold],
            }[rule]
            totals = {row["params"]: 0 for row in rows}
            for row in rows:
                totals[row["params"]] += float(row["psnr"]) * (row["image"] in voters)
            best = max(totals, key=totals.get)
            (found[image],) = (r for r in rows if (r["image"], r["params"]) == (image, best))
        return found

    def scores(self, rule, method, sigma, score):
        rows = self.selected(rule, method, sigma)
        return {image: float(row[SCORES[score][0]]) for image, row in rows.items()}

    def gaps(self, rule, a, b, sigma, score):
        first, second = (self.scores(rule, method, sigma, score) for method in (a, b))
        return {image: first[image] - second[image] for image in first}
