"""The images and bands that the names of files give."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from jaxdelay._data.bands import wavelength_of

# A full stop divides words, but not the number in "8.4GHz".
_WORD = re.compile(r"\d+\.\d+[A-Za-z]+|[^\W_]+")
# In the name of a file of one image, these are more likely the image, or a galaxy.
_ALSO_IMAGES = frozenset("BcG")
_IN_FILE_NAME = re.compile(
    r"(?:(?<![a-zA-Z0-9])|(?<=lc)|(?<=image)|(?<=img)|(?<=\d)|(?<=[a-z])(?=[A-D]))"
    r"([a-dA-D]\d?)(?![a-zA-Z0-9])"
)
_LATER_IMAGE = re.compile(r"(?<![A-Z])(?:(?<![a-z])|(?=[A-Z]))([E-I]|[ef]|S[\dX])(?![a-zA-Z0-9])")


@dataclass(frozen=True)
class FileName:
    """A path in parts. `folder` and `rest` are what is left without the band and the suffix."""

    folder: PurePath
    rest: str
    band: str


def file_names(
    sources: Sequence[str], with_bands: bool, whole_lenses: bool = False
) -> dict[str, FileName]:
    """Files of one image each are judged together, as B in "lens_B" is a band beside "lens_V"."""
    paths = {source: PurePath(source.removesuffix(".gz")) for source in sources}
    words = {source: list(_WORD.finditer(path.stem)) for source, path in paths.items()}
    names = {}
    for source, path in paths.items():
        own = words[source]
        alike = [own] if whole_lenses else [w for w in words.values() if len(w) == len(own)]
        places = [
            place
            for place in range(len(own))
            if _are_bands({_bare(other[place][0]) for other in alike}, whole_lenses)
        ]
        folders = {other.parent.name for other in paths.values()}
        if with_bands and places:
            # "F160W" is surer than a single letter, and the last word surer than the first.
            word = own[max(places, key=lambda place: (len(own[place][0]) > 1, place))]
            rest = path.stem[: word.start()] + path.stem[word.end() :]
            rest = re.sub(r"([-_. ])[-_. ]+", r"\1", rest).strip("-_. ")
            names[source] = FileName(path.parent, rest, _bare(word[0]))
        elif with_bands and len(folders) > 1 and _are_bands(folders, whole_lenses):
            names[source] = FileName(path.parent.parent, path.stem, path.parent.name)
        else:
            names[source] = FileName(path.parent, path.stem, "")
    return names


def image_in_file_name(stem: str) -> tuple[str, str]:
    """("A", "Q2237") for "Q2237_A". The image is "" if the name holds none."""
    matches = list(_IN_FILE_NAME.finditer(stem)) or list(_LATER_IMAGE.finditer(stem))
    if not matches:
        return "", stem
    last = matches[-1]
    return last[1].upper(), stem[: last.start()].rstrip("_-. ") + stem[last.end() :]


def _bare(word: str) -> str:
    return re.sub(r"(?i)^(band|filter)|band$", "", word)


def _are_bands(words: set[str], whole_lenses: bool) -> bool:
    doubtful = {"c", "o"} if whole_lenses else _ALSO_IMAGES
    return all(map(wavelength_of, words)) and not words <= doubtful
