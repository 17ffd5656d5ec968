"""The words by which tables name the restoration tasks."""

TASK_WORDS = {
    "denoise": "denoising",
    "inpaint": "inpainting",
    "deblur": "deblurring",
    "demosaic": "demosaicking",
    "upscale": "upscaling",
    "invert": "inverting a general operator",
}
