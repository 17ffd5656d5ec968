"""The paper's claims, each as a set of paired comparisons."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import pandas as pd

from opp_bench.metrics.standard import STANDARD
from opp_bench.paper.published import DVTV_READINGS
from opp_bench.runs import statistics
from opp_bench.runs.results import Results

_OPP, _VARIATIONAL = ["opp1p", "opp2p", "opp11"], ["pdvtv", "dvtv", "tgv"]
_ALL, _SIGMAS = [*_OPP, *_VARIATIONAL, "bm3d", "bm3ds"], [20.0, 40.0, 60.0, 80.0]

Pairs = list[statistics.Pair]

METHOD = (
    "Each claim is a set of paired Wilcoxon tests, Holm-corrected within the claim. It holds if "
    "all are significant (5%) in its favour, and fails if any is significant against it."
)


def _beats(
    better: list[str], worse: list[str], sigmas: Iterable[float], metrics: Iterable[str]
) -> Pairs:
    return [pair for pair in product(better, worse, sigmas, metrics) if pair[0] != pair[1]]


def _claims(name: str | None, sigmas: list[float]) -> dict[str, Pairs]:
    if name == "table2":
        return {
            "OPP¹ₚ has the best PSNR at σ = 20": _beats(["opp1p"], _ALL, [20], ["psnr"]),
            "OPP¹ₚ has the best SSIM at σ = 20 and 40": _beats(["opp1p"], _ALL, [20, 40], ["ssim"]),
            "OPP¹₁ has a better PSNR than OPP¹ₚ at σ = 60 and 80": _beats(
                ["opp11"], ["opp1p"], [60, 80], ["psnr"]
            ),
            "Every OPP variant beats PDVTV, DVTV and TGV on every metric": _beats(
                _OPP, _VARIATIONAL, _SIGMAS, STANDARD
            ),
            "BM3D has the best CIEDE2000 at every σ": _beats(
                ["bm3d"], _ALL, _SIGMAS, ["ciede2000"]
            ),
            "OPP¹ₚ beats OPP²ₚ, except in SSIM at σ = 60": [
                pair
                for pair in _beats(["opp1p"], ["opp2p"], _SIGMAS, STANDARD)
                if pair[2:] != (60, "ssim")
            ],
            "Every OPP variant has a better PSNR than DVTV": _beats(
                _OPP, ["dvtv"], _SIGMAS, ["psnr"]
            ),
        }
    if name == "table1":
        low, high = ["opp1p p=0.3"], ["opp1p p=0.6", "opp1p p=0.9"]
        return {
            "For OPP¹ₚ, p = 0.6 and 0.9 give better PSNR and SSIM than 0.3": _beats(
                high, low, _SIGMAS, ["psnr", "ssim"]
            ),
            "For OPP¹ₚ, p = 0.6 gives a better CIEDE2000 than 0.9": _beats(
                high[:1], high[1:], _SIGMAS, ["ciede2000"]
            ),
            "At each p, first order has a better PSNR than second order": [
                pair
                for p in (0.3, 0.6, 0.9)
                for pair in _beats([f"opp1p p={p}"], [f"opp2p p={p}"], _SIGMAS, ["psnr"])
            ],
        }
    if name == "synthetic":
        return {
            "Second order has the better PSNR on the synthetic image": _beats(
                ["opp2p"], ["opp1p"], sigmas, ["psnr"]
            )
        }
    return {}


class Verdict(NamedTuple):
    claim: str
    verdict: str
    evidence: str


def _judge(run: Results, claim: str, tests: pd.DataFrame, needed: int) -> Verdict:
    if tests.empty:
        return Verdict(claim, "not tested", "The run lacks its methods or noise levels.")
    winners = [statistics.winner(row) for row in tests.itertuples()]
    favour, against = (int((tests[side] == winners).sum()) for side in ("a", "b"))
    verdict = "fails" if against else "holds" if favour == needed else "undecided"
    # In units of the interval, so that the three metrics can be ranked together.
    margin = (
        tests.metric.map(lambda name: STANDARD[name].sign)
        * tests.difference
        / (tests.ci_high - tests.ci_low + 1e-12)
    )
    worst = tests.loc[margin.fillna(0).idxmin()]
    untested = f", {needed - len(tests)} not in this run" if needed > len(tests) else ""
    return Verdict(
        claim,
        verdict,
        f"{favour} of {needed} comparisons for, {against} against{untested}. Weakest: "
        f"{run.label(worst.a)} − {run.label(worst.b)} = "
        f"{STANDARD[worst.metric].text(worst.difference, True)} "
        f"in {STANDARD[worst.metric].label} at σ = {worst.level:g} "
        f"(wins {worst.wins} of {worst.n}, p = {worst.p_holm:.1g}).",
    )


def _with_readings(run: Results, claim: str, scores: pd.DataFrame, pairs: Pairs) -> Verdict:
    """A verdict that rests on how DVTV is read says so."""

    def against(reading: str) -> Verdict:
        swapped = [(a, reading if b == "dvtv" else b, s, metric) for a, b, s, metric in pairs]
        return _judge(
            run, claim, statistics.compare(scores, swapped, scenes=run.scenes), len(pairs)
        )

    first = against("dvtv")
    if first.verdict != "holds" or all(pair[1] != "dvtv" for pair in pairs):
        return first
    others = {run.label(name): against(name) for name in DVTV_READINGS if name in run.methods}
    if not others:
        return first._replace(verdict="holds against DVTV's printed radius; no other was tested")
    evidence = [f"Against {name}: {v.verdict}. {v.evidence}" for name, v in others.items()]
    is_robust = all(each.verdict == "holds" for each in others.values())
    verdict = "holds" if is_robust else "holds only against DVTV's printed radius"
    return Verdict(claim, verdict, " ".join([first.evidence, *evidence]))


def verdicts(run: Results) -> list[Verdict]:
    """The verdict on each claim that belongs to the run's published table."""
    name = run.experiment["published"]
    claims = _claims(name, run.experiment["sigmas"])
    if not claims or "variant" in run.trials or (run.trials.status != "ok").all():
        return []
    has_p = any("p" in grid for grid in run.experiment["methods"].values())
    scores = run.paired_scores("oracle", "psnr", "p" if name == "table1" and has_p else "")
    return [_with_readings(run, claim, scores, pairs) for claim, pairs in claims.items()]
