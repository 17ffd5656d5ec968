"""Two pretrained denoising networks.

`weights` names a file of other weights, and `sha256` is its checksum. `device` is PyTorch's name
for where the network runs, such as "cuda".
"""

import opp_bench as ob

REQUIRES = dict.fromkeys(["torch", "deepinv", "huggingface_hub"], "opp-bench[learned]")


@ob.method(
    "drunet",
    label="DRUNet",
    tasks=["denoise"],
    citation="Zhang, Li, Zuo, Zhang, Van Gool and Timofte, 2021",
    trained_on=["bsd400", "waterloo", "div2k", "flickr2k"],
    requires=REQUIRES,
    replaceable=True,
)
def drunet(
    problem: ob.Problem,
    scale: ob.Positive = 1.0,
    weights: str = "",
    sha256: str = "",
    device: str = "cpu",
) -> ob.Image:
    """A U-Net for white noise up to σ = 50, told that every channel has the level scale·σ.

    The level is an extra input channel. A larger `scale` smooths more.

    Zhang, Li, Zuo, Zhang, Van Gool and Timofte, "Plug-and-Play Image Restoration with Deep Denoiser
    Prior", 2021.
    """
    network = ob.solvers.networks.pretrained("drunet", problem.grey, weights, sha256)
    return network(problem.observed, scale * problem.sigma / 255, device)


@ob.method(
    "dncnn",
    label="DnCNN (rescaled)",
    tasks=["denoise"],
    citation="Zhang, Zuo, Chen, Meng and Zhang, 2017; "
    "weights by Pesquet, Repetti, Terris and Wiaux, 2021",
    trained_on=["imagenet"],
    requires=REQUIRES,
    replaceable=True,
)
def dncnn(
    problem: ob.Problem,
    scale: ob.Positive = 1.0,
    weights: str = "",
    sha256: str = "",
    device: str = "cpu",
    trained_sigma: ob.NonNegative = 2.0,
) -> ob.Image:
    """A network for one noise level. The image's contrast is changed until scale·σ is that level.

    The level that the weights were trained for is `trained_sigma`. Set it to 0 for weights that
    were trained on all levels, and the network gets the image unchanged. A larger `scale` smooths
    more.

    Zhang, Zuo, Chen, Meng and Zhang, "Beyond a Gaussian Denoiser: Residual Learning of Deep CNN for
    Image Denoising", 2017. The default weights are from Pesquet, Repetti, Terris and Wiaux,
    "Learning Maximally Monotone Operators for Image Recovery", 2021.
    """
    network = ob.solvers.networks.pretrained("dncnn", problem.grey, weights, sha256)
    gain = trained_sigma / (scale * problem.sigma) if trained_sigma and problem.sigma else 1.0
    return 0.5 + (network(0.5 + gain * (problem.observed - 0.5), device=device) - 0.5) / gain
