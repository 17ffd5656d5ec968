import opp_bench as ob

NOTES: list[dict[str, object]] = [
    {
        "text": "TDV was trained at σ = 25. At other levels the image is scaled by 25/σ.",
        "unless": {"sigma": 25},
    },
    {"text": "TDV was trained on white RGB noise, not on this kind.", "unless": {"noise": "rgb"}},
    {"text": "TDV was trained on unclipped noise.", "when": {"noise": "rgb", "clip": True}},
    {
        "text": "TDV ran its colour network on these grey images, not its authors' grey one.",
        "when": {"grey": True},
    },
]


@ob.method(
    "tdv",
    label="TDV",
    tasks=["denoise"],
    citation="Kobler, Effland, Kunisch and Pock, 2020",
    trained_on=["bsd400"],
    requires={"torch": "opp-bench[learned]"},
    notes=NOTES,
    replaceable=True,
)
def tdv(
    problem: ob.Problem, scale: ob.Positive = 1.0, weights: str = "", device: str = "cpu"
) -> ob.Image:
    """Total deep variation: ten gradient steps on a learned regularizer, for white noise.

    The steps end at a learned time, and not at a minimiser. They were trained at σ = 25, so the
    image is multiplied by 25/(scale·σ) first, as its authors do. A larger `scale` smooths more.
    `weights` is a folder with the authors' file, which is otherwise downloaded; it has the MIT
    licence. `device` is PyTorch's name for where the network runs, such as "cuda".

    Kobler, Effland, Kunisch and Pock, "Total Deep Variation for Linear Inverse Problems", 2020.
    """
    sigma = scale * problem.sigma
    return ob.solvers.networks.denoise("tdv", problem.observed, sigma, weights, device)
