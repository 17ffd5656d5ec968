import opp_bench as ob

NOTES: list[dict[str, object]] = [
    {"text": "DnCNN was trained on white RGB noise, not on this kind.", "unless": {"noise": "rgb"}},
    {"text": "DnCNN was trained on unclipped noise.", "when": {"noise": "rgb", "clip": True}},
    {
        "text": "DnCNN ran its colour network on these grey images, not its authors' grey one.",
        "when": {"grey": True},
    },
]


@ob.method(
    "dncnn-blind",
    label="DnCNN (blind)",
    tasks=["denoise"],
    citation="Zhang, Zuo, Chen, Meng and Zhang, 2017",
    trained_on=["bsd400", "cbsd432"],  # The second is all of BSDS500 that is not in cbsd68.
    requires={"torch": "opp-bench[learned]"},
    notes=NOTES,
    replaceable=True,
)
def dncnn_blind(problem: ob.Problem, weights: str = "", device: str = "cpu") -> ob.Image:
    """A colour network for white noise up to σ = 55, which finds the level by itself.

    σ is used only to adapt a grey image, or stronger noise, to the network. `weights` is a folder
    with the authors' file, which is otherwise downloaded; they state no licence. `device` is
    PyTorch's name for where the network runs, such as "cuda".

    Zhang, Zuo, Chen, Meng and Zhang, "Beyond a Gaussian Denoiser: Residual Learning of Deep CNN for
    Image Denoising", 2017.
    """
    noisy, sigma = problem.observed, problem.sigma
    return ob.solvers.networks.denoise("dncnn-blind", noisy, sigma, weights, device)
