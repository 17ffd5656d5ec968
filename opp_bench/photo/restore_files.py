"""Restoring an image file, while keeping its frames, alpha and metadata."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

from opp_bench.errors import InputError
from opp_bench.imaging.files import as_stored, upright
from opp_bench.imaging.frames import Frames
from opp_bench.imaging.ranges import DataRange
from opp_bench.imaging.writing import (
    Frame,
    check_holds,
    check_suffix,
    check_writable,
    encode_frames,
    write_file,
)
from opp_bench.photo.photographs import Photograph, read_frames, read_photographs
from opp_bench.photo.preparation import prepare_problem
from opp_bench.photo.restore import chosen_method, solve_as_asked
from opp_bench.photo.tiles import PhotoProblem
from opp_bench.plugins.loading import describe
from opp_bench.plugins.registry import method_named
from opp_bench.plugins.weights import WEIGHTS
from opp_bench.problems.noise import NoiseModel, check_sigma
from opp_bench.problems.operators import Operator
from opp_bench.problems.profiles.measured_noise import MeasuredNoise
from opp_bench.support.parameters import Params

_FAINT_SIGMA = 0.75
"""Below this noise level in 8-bit units, the user is told that hardly any noise was found."""


def _lost_frames(source: Path, out: Path, frames: Frames) -> tuple[str, str] | None:
    """Return what the result will lose of a file's frames, and advice; or None if nothing."""
    counted = f"{source} has {frames.count} frames"
    if frames.count == 1:
        return None
    if not frames.suffixes:
        advice = "To restore all, save each in a file of its own."
        return f"{counted}, but only the first can be read from such a file", advice
    if check_suffix(out) not in frames.suffixes:
        advice = f"To restore all, end the result's name with {frames.suffixes[0]}."
        return f"{counted}, and {out} can take only one of them", advice
    if frames.layout:
        cause = f"{counted}, whose {frames.layout} axes and units the result cannot keep"
        return cause, "Keep the original, and copy them from it to the result."
    return None


def _weights_of(name: str, params: Params) -> str:
    """Check a method's parameters, and return a line that names its weights if it is learned."""
    method = method_named(name)
    choice = method.checked_setting(params).get(WEIGHTS)
    if not method.learned:
        return ""
    checksum = method.weights(choice).checksum
    return f"Weights: {choice or method.weights_file.name} ({checksum[:8]})"


@dataclass(frozen=True)
class Treatment:
    """The options with which to restore files. Those that are None are found for each image.

    They mean the same as the arguments of `ob.restore`. In particular, `sigma` is in 8-bit units,
    and `tile` is in pixels.
    """

    method: str | None
    params: Params
    sigma: float | None
    noise: str | None
    operator: Operator
    data_range: DataRange
    declip: bool
    tile: int | None

    def _method_for(self, problem: PhotoProblem) -> tuple[str, Params]:
        """Return the method to run, and its parameters without any `METHOD.` prefix."""
        named = {key.partition(".")[0] for key in self.params if "." in key}
        method = self.method or (named.pop() if len(named) == 1 else None)
        params = {key.removeprefix(f"{method}."): value for key, value in self.params.items()}
        return chosen_method(method, problem, params)

    def check(self) -> None:
        """Raise `InputError` for options that would fail on every image, before any is read."""
        with warnings.catch_warnings(action="ignore"):
            sigma = check_sigma(self.sigma or 0)
        if self.method:
            noise = NoiseModel((self.noise or "rgb").lower())
            name, params = self._method_for(  # no image has been read yet, and none is needed
                PhotoProblem(NotImplemented, sigma, noise, self.operator)
            )
            _weights_of(name, params)

    def apply(self, source: Path, out: Path, title: str) -> str:
        """Restore `source`, write `out`, and return a report. `title` heads the progress bar."""
        suffix, frames = check_suffix(out), read_frames(source)
        all_frames = frames.count > 1 and suffix in frames.suffixes
        if loss := _lost_frames(source, out, frames):
            cause, advice = loss
            if out.exists() and out.samefile(source):
                raise InputError(f"{cause}, so it was not overwritten. {advice}")
            warnings.warn(f"{cause}. {advice}", stacklevel=1)
        results, accounts = [], []
        for index, photograph in enumerate(read_photographs(source, suffix, all_frames), 1):
            part = f", frame {index} of {frames.count}" if all_frames else ""
            result, account = self._restored(photograph, f"{source}{part}", out, title + part)
            results.append(result)
            accounts.append(account)
        write_file(out, encode_frames(results, suffix, frames))
        return f"{frames.count} frames. The first: " * all_frames + accounts[0]

    def _restored(
        self, photograph: Photograph, label: str, out: Path, title: str
    ) -> tuple[Frame, str]:
        """Return one restored frame, and an account of what was found and done."""
        # A Bayer pattern describes the rows as the sensor stored them.
        is_mosaic = self.operator.task == "demosaic"
        orientation = photograph.orientation if is_mosaic else 1
        samples = as_stored(photograph.samples, orientation)
        transparent = None if is_mosaic else photograph.transparent
        problem, bounds = prepare_problem(
            samples, self.sigma, self.noise, self.operator, self.data_range, label, transparent
        )
        check_holds(out, bounds, samples)
        check_writable(out, *problem.operator.clean_shape(problem.observed.shape)[:2])
        if self.declip:
            from opp_bench.solvers.auto.clipping import declip

            declipped = declip(problem.as_problem())
            problem = replace(problem, observed=declipped.observed, noise=declipped.noise)
        name, params = self._method_for(problem)
        try:
            solution, problem = solve_as_asked(
                name, problem, params, self.tile, self.sigma is None, label, title
            )
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"{name} failed with {describe(error)}") from error
        account = self._account(name, problem, solution.iterations)
        if method_named(name).learned:
            account += f"\n  {_weights_of(name, params)}"
        del problem  # frees memory for encoding the result
        if not solution.converged:
            warnings.warn(f"{label}: {name} stopped before converging.", stacklevel=1)
        image, grey = upright(solution.image, orientation), photograph.is_grey and not is_mosaic
        return photograph.with_colours(image, check_suffix(out), bounds, grey), account

    def _account(self, name: str, problem: PhotoProblem, iterations: int | None) -> str:
        noise, is_stated = problem.noise, self.sigma is not None
        is_grey = problem.operator.treats_channels_alike and noise.seen_in(problem.observed).grey
        kind = "grey" if is_grey else noise.kind
        level = f"σ = {self.sigma:.3g}" if is_stated else f"σ = {problem.sigma:.3g} (estimated)"
        lines = [f"{name}, {kind} noise, {level}" + f", {iterations} iterations" * bool(iterations)]
        lines += filter(None, (problem.correction, problem.remark))
        if not is_stated and problem.sigma < _FAINT_SIGMA and problem.operator.task == "denoise":
            advice = "" if problem.remark else " If you see some, give --sigma."
            lines += [f"Hardly any noise was found, so little has changed.{advice}"]
        elif isinstance(noise, MeasuredNoise):
            lines += str(noise.profile_at(problem.sigma)).splitlines()
        return "\n  ".join(lines)
