"""FFDNet and DnCNN as PyTorch modules, built from their authors' MatConvNet files.

Both are chains of 3×3 convolutions with zero padding and a ReLU between each two. The files have
the batch normalisation already merged into the filters and biases. HDF5 reverses MATLAB's axes, so
the filters, and the order of the pixels in FFDNet's blocks, suit the transposed image.
"""

import io

import h5py
import torch
from torch import Tensor, nn
from torch.nn import functional


def _chain(content: bytes) -> nn.Sequential:
    """Return the convolutions in the content of a MATLAB v7.3 file, with ReLUs between them."""
    layers: list[nn.Module] = []
    with h5py.File(io.BytesIO(content)) as file:
        for layer in (file[reference] for reference in file["net/layers"][()].flat):
            if "".join(map(chr, layer["type"][()].flat)) != "conv":
                continue
            taps, bias = (torch.from_numpy(file[each][()]) for each in layer["weights"][()].flat)
            convolution = nn.utils.skip_init(nn.Conv2d, taps.shape[1], len(taps), 3, padding=1)
            convolution.load_state_dict({"weight": taps, "bias": bias.flatten()})
            layers += [convolution, nn.ReLU(inplace=True)]
    return nn.Sequential(*layers[:-1]).to(memory_format=torch.channels_last)


class FFDNet(nn.Module):
    """A denoiser that works at half size, on each 2×2 block of pixels as channels and a plane of σ.

    It takes an image with even sides and σ on the scale [0, 1], and returns the denoised image.
    """

    def __init__(self, content: bytes) -> None:
        super().__init__()
        self.chain = _chain(content)

    def forward(self, image: Tensor, sigma: float) -> Tensor:
        blocks = functional.pixel_unshuffle(image.mT, 2)
        blocks = torch.cat([blocks, torch.full_like(blocks[:, :1], sigma)], dim=1)
        return functional.pixel_shuffle(self.chain(blocks), 2).mT


class DnCNN(nn.Module):
    """A denoiser that predicts the noise, without being told its level, and subtracts it."""

    def __init__(self, content: bytes) -> None:
        super().__init__()
        self.chain = _chain(content)

    def forward(self, image: Tensor) -> Tensor:
        return image - self.chain(image.mT).mT
