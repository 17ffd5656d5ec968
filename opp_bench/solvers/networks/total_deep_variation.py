"""Total deep variation: a learned regularizer, and the gradient flow that denoises with it.

The regularizer is R(u) = Σₓ wᵀN(Ku)(x) / m. K is a bank of m zero-mean 3×3 filters, w is a vector
of m weights, and N is a chain of three U-Nets on three scales, each of which hands its features on
every scale to the next. A U-Net is made of residual blocks f + K₂φ(K₁f), with φ(t) = ½ log(1 + t²).
It changes scale by a 3×3 convolution of stride 2 that includes a binomial blur, or by the adjoint
of one. Every convolution mirrors the image at its borders.

From u = g, the noisy image, it takes S = 10 proximal gradient steps on λ/2 ‖u − g‖² + T·R(u):

    u ← (u − (T/S)·∇R(u) + (λ/S)·g) / (1 + λ/S).

The stopping time T and the weight λ were learned with R, for σ = 25. There is no step condition,
and the result is not a minimiser.

References:
    E. Kobler, A. Effland, K. Kunisch and T. Pock, "Total deep variation for linear inverse
        problems", 2020.
"""

import io

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

_BINOMIAL = np.array([1, 4, 6, 4, 1], np.float32) / 16
_MARGIN = 3
"""The radius of a 3×3 filter after the blur."""


def _mirror_indices(length: int, device: torch.device) -> Tensor:
    """Return the pixel that each place on an axis shows, once it is mirrored by `_MARGIN`."""
    return torch.from_numpy(np.pad(np.arange(length), _MARGIN, "symmetric")).to(device)


def _convolve(features: Tensor, taps: Tensor) -> Tensor:
    # Mirroring by one pixel is the same as repeating the last one.
    return functional.conv2d(functional.pad(features, (1, 1, 1, 1), "replicate"), taps)


def _blurred(taps: Tensor) -> Tensor:
    """Return 3×3 filters convolved with the binomial blur, which makes them 7×7."""
    blur = torch.from_numpy(np.outer(_BINOMIAL, _BINOMIAL))[None, None]
    return functional.conv_transpose2d(taps.reshape(-1, 1, 3, 3), blur).view(*taps.shape[:2], 7, 7)


def _shrink(features: Tensor, taps: Tensor) -> Tensor:
    """Return the features on the next coarser scale, whose sides are half as long, rounded up."""
    pixels = features.permute(0, 2, 3, 1)  # the order in memory, which indexing then keeps
    for axis in (1, 2):
        pixels = pixels.index_select(axis, _mirror_indices(pixels.shape[axis], pixels.device))
    return functional.conv2d(pixels.permute(0, 3, 1, 2), taps, stride=2)


def _enlarge(features: Tensor, taps: Tensor, size: torch.Size) -> Tensor:
    """Return the adjoint of `_shrink`, for a finer scale of this height and width."""
    spare = [1 - side % 2 for side in size]  # the stride skips the end of an even side
    padded = functional.conv_transpose2d(features, taps, stride=2, output_padding=spare)
    pixels = padded.permute(0, 2, 3, 1)
    for axis, side in enumerate(size, 1):
        folded = pixels.new_zeros(*pixels.shape[:axis], side, *pixels.shape[axis + 1 :])
        pixels = folded.index_add(axis, _mirror_indices(side, pixels.device), pixels)
    return pixels.permute(0, 3, 1, 2)


class TotalDeepVariation(nn.Module):
    """The denoiser for σ = 25/255, built from the content of its authors' checkpoint."""

    def __init__(self, content: bytes) -> None:
        super().__init__()
        checkpoint = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
        state, sizes = checkpoint["model"], checkpoint["config"]["R"]["config"]
        self.steps = checkpoint["config"]["S"]
        self.nets, self.scales = sizes["num_mb"], sizes["num_scales"]
        self.time, self.data_weight = float(state["T"]), float(state["lmbda"])
        # The filters keep the checkpoint's names, with "/" for ".", which PyTorch reserves.
        self.taps = nn.ParameterDict()
        for key, taps in state.items():
            if key.endswith(".weight"):
                name = key.removeprefix("R.").removesuffix(".weight").replace(".", "/")
                self.taps[name] = _blurred(taps) if "conv_" in name else taps
        self.requires_grad_(False).to(memory_format=torch.channels_last)

    def _block(self, features: Tensor, name: str) -> Tensor:
        responses = _convolve(features, self.taps[f"{name}/conv1"])
        return features + _convolve(responses.square().log1p() / 2, self.taps[f"{name}/conv2"])

    def _u_net(self, inputs: list[Tensor], name: str) -> list[Tensor]:
        """Return one U-Net's features on each scale, finest first. Coarse inputs may be absent."""
        features = [self._block(inputs[0], f"{name}/mb/0/0")]
        for scale in range(1, self.scales):
            coarse = _shrink(features[-1], self.taps[f"{name}/conv_down/{scale - 1}"])
            coarse = coarse + inputs[scale] if scale < len(inputs) else coarse
            features.append(self._block(coarse, f"{name}/mb/{scale}/0"))
        for scale in reversed(range(self.scales - 1)):
            fine, taps = features[scale], self.taps[f"{name}/conv_up/{scale}"]
            fine = fine + _enlarge(features[scale + 1], taps, fine.shape[2:])
            features[scale] = self._block(fine, f"{name}/mb/{scale}/1")
        return features

    def energy(self, image: Tensor) -> Tensor:
        """Return R for a batch of one image."""
        features = [_convolve(image, self.taps["K1"])]
        for index in range(self.nets):
            features = self._u_net(features, f"mb/{index}")
        return (features[0] * self.taps["KN"]).sum() / features[0].shape[1]

    def forward(self, noisy: Tensor) -> Tensor:
        image = noisy = noisy.contiguous(memory_format=torch.channels_last)
        step, pull = self.time / self.steps, self.data_weight / self.steps
        for _ in range(self.steps):
            with torch.enable_grad():
                point = image.detach().requires_grad_()
                (gradient,) = torch.autograd.grad(self.energy(point), point)
            image = (image - step * gradient + pull * noisy) / (1 + pull)
        return image
