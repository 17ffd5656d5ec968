"""Laying out a figure in whole dots (output pixels), so that no picture is resampled."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from opp_bench.imaging.arrays import Image
from opp_bench.report.figures.crops import Box
from opp_bench.report.figures.style import Plot


class _Pixels(Artist):
    """An image that a PDF embeds sample for sample, and in which a PNG repeats each sample."""

    def __init__(self, image: Image, box: Box) -> None:
        super().__init__()
        samples = np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8)
        self._samples = np.pad(samples, [(0, 0), (0, 0), (0, 1)], constant_values=255)[::-1]
        self._corners = [(box.x, box.y + box.height), (box.x + box.width, box.y)]

    def draw(self, renderer: Any) -> None:
        (left, bottom), (right, top) = self.get_transform().transform(self._corners)
        pen, sizes = renderer.new_gc(), (top - bottom, right - left)
        if renderer.option_scale_image():
            renderer.draw_image(pen, left, bottom, self._samples, Affine2D().scale(*sizes[::-1]))
        else:
            rows, columns = (
                ((np.arange(round(size)) + 0.5) * count / max(round(size), 1)).astype(int)
                for size, count in zip(sizes, self._samples.shape, strict=False)
            )
            dots = np.ascontiguousarray(self._samples[rows][:, columns])
            renderer.draw_image(pen, round(left), round(bottom), dots)
        pen.restore()


class Sheet:
    """A canvas that is `dots` across and prints `inches` wide. x and y count from its top left."""

    def __init__(self, dots: int, inches: float) -> None:
        self.dots, self.dpi = dots, dots / inches
        self._artists: list[Artist] = []

    def picture(self, image: Image, x: int, y: int, zoom: int) -> Box:
        """Place an image with `zoom` dots to a pixel, and return the box that it fills."""
        box = Box(x, y, zoom * image.shape[1], zoom * image.shape[0])
        self._artists.append(_Pixels(image, box))
        return box

    def frame(self, box: Box, colour: str) -> None:
        look: dict[str, Any] = {"fill": False, "edgecolor": colour, "linewidth": 0.7}
        self._artists.append(Rectangle(box[:2], box.width, box.height, **look))

    def line_height(self, size: float) -> int:
        """Return the height in dots of a line of text, at a font size in points."""
        return round(1.25 * size * self.dpi / 72)

    def line(self, text: str, x: float, y: int, size: float, align: str = "center") -> int:
        """Write one line of typeset text, and return the y at which the next starts."""
        height = self.line_height(size)
        look: dict[str, Any] = {"fontsize": size, "ha": align}
        self._artists.append(Text(x, y + 0.8 * height, text, **look))
        return y + height

    def figure(self, height: int) -> Plot:
        """Return all that was placed as a figure, `height` dots tall."""
        sizes = np.array([self.dots, height]) + 1e-6  # a canvas rounds its size down
        figure = Plot(tuple(sizes / self.dpi), dpi=self.dpi, facecolor="white")
        figure.set_layout_engine("none")
        to_inches = Affine2D().translate(0, -height).scale(1 / self.dpi, -1 / self.dpi)
        for artist in self._artists:
            artist.set_transform(to_inches + figure.dpi_scale_trans)
            figure.add_artist(artist)
        return figure
