import opp_bench as ob


@ob.method(
    "pnp",
    label="PnP",
    tasks=["inpaint", "deblur", "demosaic", "upscale", "invert"],
    citation="Venkatakrishnan, Bouman and Wohlberg, 2013",
    trained_on="cbsd68",
    calls="denoiser",
)
def pnp(
    problem: ob.Problem,
    denoiser: str = "opp-auto",
    strength: ob.NonNegative = 1.0,
    callback: ob.Callback = None,
) -> ob.Solution:
    """Plug-and-play: any method that denoises, at its defaults, as the prior. Nothing to tune.

    `strength` is a factor on the noise level.
    """

    def denoise(noisy: ob.Problem) -> ob.Image:
        return ob.solve_with(denoiser, noisy, {}).image

    return ob.solvers.plug_and_play.solve(problem, denoise, strength, callback)
