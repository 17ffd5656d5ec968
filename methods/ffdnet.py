import opp_bench as ob

NOTES: list[dict[str, object]] = [
    {
        "text": "FFDNet was trained on white RGB noise, not on this kind.",
        "unless": {"noise": "rgb"},
    },
    {"text": "FFDNet was trained on unclipped noise.", "when": {"noise": "rgb", "clip": True}},
]


@ob.method(
    "ffdnet",
    label="FFDNet",
    tasks=["denoise"],
    citation="Zhang, Zuo and Zhang, 2018",
    trained_on=["bsd400", "imagenet", "waterloo"],
    requires={"torch": "opp-bench[learned]"},
    notes=NOTES,
    replaceable=True,
)
def ffdnet(
    problem: ob.Problem, scale: ob.Positive = 1.0, weights: str = "", device: str = "cpu"
) -> ob.Image:
    """A network for white noise up to σ = 75, told that every channel has the level scale·σ.

    It has one set of weights for colour and one for grey. A larger `scale` smooths more. `weights`
    is a folder with the authors' files, which are otherwise downloaded; they state no licence.
    `device` is PyTorch's name for where the network runs, such as "cuda".

    Zhang, Zuo and Zhang, "FFDNet: Toward a Fast and Flexible Solution for CNN-Based Image
    Denoising", 2018.
    """
    sigma = scale * problem.sigma
    return ob.solvers.networks.denoise("ffdnet", problem.observed, sigma, weights, device)
