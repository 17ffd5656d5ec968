"""Finding and checking what another program made of a run's inputs."""

import hashlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opp_bench.data.datasets import image_names
from opp_bench.errors import InputError
from opp_bench.execution.outside.stems import stem_of, without_tag
from opp_bench.experiment.plan import Case
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.exchange import RESULT_SUFFIXES, check_likeness, read_result
from opp_bench.plugins.sweep import Setting, cache_key
from opp_bench.support.phrases import counted, listed

_MOST_FAULTS = 20
_ARRAYS = (".npy", ".mat")


def result_for(case: Case, file: Path) -> Image:
    degradation = case.variant.degradation
    return read_result(file, degradation.fitted(case.picture.shape), degradation.grey)


def _stem(file: Path) -> str:
    """Without any suffixes, since a script may add its own to the input's."""
    name = Path(file.name.strip().lower())
    while name.suffix in RESULT_SUFFIXES:
        name = name.with_suffix("")
    return name.name


@dataclass
class ResultFolder:
    """The results of the method `name`."""

    name: str
    folder: Path

    def __post_init__(self) -> None:
        if not self.folder.is_dir():
            raise InputError(f"There is no folder {self.folder} with the results of {self.name}.")
        self._files: dict[str, list[Path]] = {}
        for name in image_names(self.folder, RESULT_SUFFIXES):
            self._files.setdefault(_stem(Path(name)), []).append(self.folder / name)
        for files in self._files.values():  # the most precise first
            files.sort(key=lambda file: file.suffix.lower() not in _ARRAYS)

    def _named(self, files: list[Path]) -> str:
        return listed((file.relative_to(self.folder) for file in files), _MOST_FAULTS)

    def setting(self, case: Case) -> Setting:
        if (stem := stem_of(case)) not in self._files:
            raise InputError(f"{stem} is missing from {self.folder}")
        return Setting(self.name, {}, "{}", cache_key(self.name, stem), self._files[stem][0])

    def _check(self, case: Case, files: list[Path]) -> None:
        image, *others = (result_for(case, file) for file in files)
        clean = case.variant.degradation.reference(case.images()[0])
        check_likeness(image, clean, files[0].name)
        if any(np.abs(np.clip(image, 0, 1) - np.clip(o, 0, 1)).max() > 1.01 / 255 for o in others):
            raise InputError(f"{self._named(files)} have one stem, but differ. Keep one.")

    def _absences(self, missing: list[str], surplus: list[str]) -> Iterator[str]:
        yield f"Missing: {listed(missing, _MOST_FAULTS)}."
        if set(map(without_tag, missing)) & set(map(without_tag, surplus)):
            yield (
                "Some files have other checksums in their names, so they were made from other "
                "images, noise or operators. Give `inputs` and `run` the same options."
            )
        else:
            yield "Each result needs the stem of its input from `opp-bench inputs`."

    def check(self, cases: list[Case]) -> str:
        """Read every file, so that all faults are named at once. Return a checksum of them."""
        wanted = {stem_of(case): case for case in cases}
        missing = [stem for stem in wanted if stem not in self._files]
        surplus = [stem for stem in self._files if stem not in wanted]
        faults, digest = list[str](), hashlib.sha256()
        for stem in sorted(wanted.keys() & self._files.keys()):
            try:
                self._check(wanted[stem], self._files[stem])
                digest.update(self._files[stem][0].read_bytes())
            except InputError as error:
                faults.append(str(error))
        if (more := len(faults) - _MOST_FAULTS) > 0:
            faults[_MOST_FAULTS:] = [f"… and {more} more."]
        faults += self._absences(missing, surplus) if missing else ()
        unused = self._named([file for stem in surplus for file in self._files[stem]])
        if faults:
            head = f"The results of {self.name} in {self.folder} cannot be scored."
            raise InputError("\n".join([head, *faults, *([f"Surplus: {unused}."] * bool(unused))]))
        if unused:
            warnings.warn(f"{self.name}: surplus files are not scored: {unused}.", stacklevel=2)
        if lossy := sum(self._files[s][0].suffix.lower() in (".jpg", ".jpeg") for s in wanted):
            warnings.warn(
                f"{self.name} has {counted(lossy, 'result')} as JPEG, whose loss counts against "
                "it. Save PNG or .npy.",
                stacklevel=2,
            )
        return digest.hexdigest()
