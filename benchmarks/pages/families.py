"""The boards of the leaderboard, and the families into which it sorts their methods."""

BOARDS = {
    "fair": "Opponent noise",
    "fair-gaussian": "RGB noise",
    "fair-gaussian-grey": "Grey noise",
    "fair-camera": "Camera noise",
    "fair-demosaic": "Demosaicking",
    "fair-upscale-weizmann": "Upscaling",
    "fair-deblur-weizmann": "Deblurring",
}
"""The title of each board, by its published run."""
AT_ONE_LEVEL = {("fair-gaussian", "σ = 25"): "fair-gaussian-tdv"}
"""The runs that add a slow method to one column of a board."""
HEADLINE = {
    "fair": "σ = 40",
    "fair-gaussian": "σ = 25",
    "fair-camera": "PSNR",
    "fair-demosaic": "PSNR",
    "fair-upscale-weizmann": "×2",
    "fair-deblur-weizmann": "σ = 2.55",
}
"""The column that stands for each colour board in the picture and in the README."""

CLASSICAL = [
    "tv",
    "pdvtv",
    "blomgren-chan",
    "goldluecke-cremers",
    "nuclear-tv",
    "tgv",
    "colour-tgv",
]
OPPONENT = ["opp11", "opp1p", "opp2p", "opp", "dvtv"]
LOCAL = ["ctv", "stv", "hessian-schatten", "framelet", "l1-l2", "l0"]
GUIDED = ["nltv", "nlstv", "directional-tv"]
HAND_MADE = [*CLASSICAL, *OPPONENT, *LOCAL, *GUIDED]
LEARNED_ENERGIES = ["opp-learned"]
BLOCK_MATCHING = ["bm3d", "bm3d-opp", "opp-auto", "photo", "pnp"]
NETWORKS = ["ffdnet", "dncnn-blind", "tdv", "pnp-ffdnet"]
FAMILIES = {
    "Filters": ["chroma-blur", "chroma-guided", "bilinear", "malvar", "bicubic", "wiener"],
    "Classical TV": CLASSICAL,
    "Opponent TV": OPPONENT,
    "Newer local": LOCAL,
    "Guided, non-local": GUIDED,
    "Block matching": BLOCK_MATCHING,
    "Learned energy": LEARNED_ENERGIES,
    "Networks": NETWORKS,
}
FAMILY_OF = {method: family for family, methods in FAMILIES.items() for method in methods}
