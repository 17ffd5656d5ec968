"""Whether verdicts, intervals and searches keep their promises, over seeded repetitions."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import opp_bench as ob
from benchmarks import regret, spellings
from benchmarks.common import heading, images, row
from opp_bench.analysis import statistics, verdicts
from opp_bench.analysis.selection import METRICS, NOISY

_STORED = Path(__file__).parent.parent / "results" / "published" / "paper-native"
_VERDICTS = [verdicts.BETTER, verdicts.WORSE, verdicts.SAME, verdicts.UNDECIDED]
SIZES = (5, 8, 24, 100)
ONE, TWO, GAP = "Equal, one parameter", "Equal, two parameters", f"A gap of {spellings.GAP} dB"


def _repetition(cleans: list[ob.Image], budget: int, seed: int, leak: float) -> pd.DataFrame:
    blurs, guided = spellings.blurs(), spellings.guided_filters()
    methods = blurs | guided | {"leaky": spellings.leaky_blur(leak)}
    run = spellings.search(methods, cleans, budget, seed)
    kinds = {
        ONE: combinations(blurs, 2),
        TWO: combinations(guided, 2),
        GAP: [(name, "leaky") for name in blurs],
    }
    return pd.concat(run.verdicts(pairs).assign(kind=kind) for kind, pairs in kinds.items())


def repeated_verdicts(
    pool: list[ob.Image], count: int, budget: int, repetitions: int, leak: float, jobs: int
) -> pd.DataFrame:
    """Each repetition has other crops, other noise and other starts of its searches."""
    draws = (spellings.crops(pool, count, np.random.default_rng(s)) for s in range(repetitions))
    work = (delayed(_repetition)(cleans, budget, seed, leak) for seed, cleans in enumerate(draws))
    return pd.concat(Parallel(jobs)(work))


def stored_differences(metric: str) -> list[np.ndarray]:
    """Image by image, between each two of the paper's methods at each σ."""
    run = ob.load(_STORED)
    methods = [name for name in run.methods if name != NOISY]
    pairs = [(*p, s, metric) for p in combinations(methods, 2) for s in run.experiment["sigmas"]]
    return [gaps for _, gaps in statistics.differences(run.paired_scores(), pairs)]


def coverage(populations: list[np.ndarray], size: int, repetitions: int) -> float:
    random, hits = np.random.default_rng(size), []
    for gaps in populations:
        low, high = statistics.interval(random.choice(gaps, (size, repetitions)))
        hits.append((low <= gaps.mean()) & (gaps.mean() <= high))
    return float(np.mean(hits))


def _shifted_verdicts(populations: list[np.ndarray], gap: float, repetitions: int) -> pd.Series:
    """On 50 of the differences between unlike methods, moved to a mean of `gap`."""
    random = np.random.default_rng(0)
    draws = [g - g.mean() + gap for g in populations for _ in range(-(-repetitions // 10))]
    rows = (((str(i), "", 0.0, "psnr"), random.choice(g, 50)) for i, g in enumerate(draws))
    return verdicts.judge(rows, {}, verdicts.MARGINS).verdict


def _shares(found: pd.Series) -> list[str]:
    return [f"{(found == verdict).mean():.1%}" for verdict in _VERDICTS]


def measure(dataset: str, repetitions: int) -> None:
    pool = list(images(dataset, None))
    leak = spellings.leak_for_the_gap(pool)
    heading("Methods", "Images", "Budget", "Scores", *_VERDICTS)
    for count, budget in ((50, 20), (8, 20), (50, 8)):
        found = repeated_verdicts(pool, count, budget, repetitions, leak, -1)
        for kind, rows in found.groupby("kind", sort=False):
            is_psnr = rows.metric == "psnr"
            row(kind, count, budget, "PSNR", *_shares(rows.verdict[is_psnr]))
            if kind != GAP:
                row(kind, count, budget, "the other two", *_shares(rows.verdict[~is_psnr]))
    stored = {metric: stored_differences(metric) for metric in METRICS}
    spread = np.median([gaps.std() for gaps in stored["psnr"]])
    for gap in (0, spellings.GAP):
        name = f"Unlike (spread {spread:.1f} dB), a gap of {gap} dB"
        row(name, 50, "–", "PSNR", *_shares(_shifted_verdicts(stored["psnr"], gap, repetitions)))

    heading("Coverage", *(f"n = {size}" for size in SIZES))
    for metric, populations in stored.items():
        row(METRICS[metric], *(f"{coverage(populations, n, repetitions):.1%}" for n in SIZES))

    heading("Parameters", *(f"{name}: median, 90%" for name in regret.OPTIMISERS))
    groups: dict[str, list[dict[str, list[float]]]] = {"1 or 2": [], "3 or 4": []}
    for size, found_regrets in regret.regrets(pool, repetitions, regret.TASKS, -1):
        groups["1 or 2" if size < 3 else "3 or 4"].append(found_regrets)
        row(size, *map(_quantiles, found_regrets.values()))
    for title, parts in groups.items():
        row(title, *(_quantiles([r for p in parts for r in p[n]]) for n in regret.OPTIMISERS))
    if "TPE" not in regret.OPTIMISERS:
        print("\nFor TPE's column, install the peers: pip install --group peers")


def _quantiles(values: list[float]) -> str:
    return "{:.3f}, {:.3f}".format(*np.quantile(values, [0.5, 0.9]))
