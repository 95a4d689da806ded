"""The words for latitude and longitude in many languages, and finding a pair of them in a header.

In several languages the bare words also mean width and length. They count as latitude and
longitude only beside a word such as "geographic" or "degrees".
"""
# ruff: noqa: RUF001

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

MAX_NAME_CHARACTERS = 200  # A longer text is not searched, which also bounds the cache.

# Patterns for latitude and longitude, in the spelling that `split_words` gives.
_CERTAIN = (
    ("lat|latitude", "lon|lng|long|longitude"),  # English, French, Portuguese
    ("latitud", "longitud|lonxitude"),  # Spanish, Catalan, Swedish
    ("latitudine", "longitudine"),  # Italian, Romanian
    ("breitengrade?", "lae?ngengrade?"),
    ("geobreite", "geolae?nge"),
    ("breedtegraad", "lengtegraad"),
    ("bredde?grad", "l(?:ae?|e)ngde?grad"),  # Danish, Norwegian, Swedish
    ("breiddargrada", "lengdargrada"),  # Icelandic
    ("leveys(?:aste|piiri)", "pituus(?:aste|piiri)"),  # Finnish
    ("laiuskraad", "pikkuskraad"),  # Estonian
    ("platuma", "ilguma"),  # Lithuanian
    ("enlemi?", "boylami?"),  # Turkish
    ("широта|шырата", "долгота|довгота|даугата"),  # Russian, Ukrainian, Belarusian
    ("shirota", "dolgota"),
    ("латитуда", "лонгитуда"),
    ("[纬緯]度|北[纬緯]", "[经經経]度|[东東][经經経]"),  # Chinese, Japanese
    ("ido", "keido"),
    ("위도", "경도"),  # Korean
)
_ALSO_SIZES = (
    ("breite", "lae?nge"),
    ("breedte", "lengte"),
    ("bredde?", "l(?:ae?|e)ngde?"),
    ("leveys", "pituus"),
    ("laius", "pikkus"),
    ("platums", "garums"),  # Latvian
    ("szerokosc|szer", "dlugosc|dlug|dl"),  # Polish
    ("sirka", "delka|dlzka"),  # Czech, Slovak
    ("sirina", "duzina|duljina|dolzina"),  # Bosnian, Croatian, Slovene
    ("ширина", "дължина|дужина|должина"),  # Bulgarian, Serbian, Macedonian
    ("szelessegi?", "hosszusagi?"),  # Hungarian
    ("πλατοσ", "μηκοσ"),  # Greek
)
# Each group is one language. A word may be joined to the front of those that end in "degree".
_AXES = [
    re.compile(
        "|".join(
            rf"\w*?({words})" if re.search("graa?d", words) else f"({words})" for words in axis
        )
    )
    for axis in zip(*_CERTAIN, *_ALSO_SIZES, strict=True)
]
_GEOGRAPHIC = re.compile(
    r"geo(?:g\w*)?|гео(?:г\w*)?|γεω(?:γ\w*)?|zem(?:\w*pis\w*)?|foldrajzi|maantieteellinen"
    r"|nordliche|oe?stliche|[ck]oord\w*|gps|wgs|grad|graden|fok"
)
# Words that only repeat the axis. South and west are not among them, as they reverse the sign.
_DIRECTIONS = {"n", "north", "e", "east", "nordliche", "ostliche", "oestliche"}
_PLAIN_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "ð": "d", "đ": "d", "ı": "i"})
# Chinese and Japanese have no spaces, so their words for the two axes are cut out by name.
_UNSPACED = re.compile("([纬緯经經経]度|北[纬緯](?!度)|[东東][经經経](?!度)|위도|경도)")
# Beside these words, `lat` and `long` mean lateral and longitudinal, or only a part of a place.
_NO_PLACES = re.compile(
    r"acc|accel\w*|accuracy|vel|velocity|speed|force|g|jerk|slip|err|errors?|std|stddev|sd|sigma"
    r"|uncertainty|delta|diff|offset|span|ref|dir|direction|hem\w*|sec|secs|seconds?|minutes?"
)
_START, _END = r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))", r"(?![a-z])"
_EAST = re.compile(rf"{_START}(?i:e|east|eastings?|[oö]st|ostwert|rechts(?:wert)?|este?|rw){_END}")
_NORTH = re.compile(rf"{_START}(?i:n|north|northings?|nord|nordwert|hoch(?:wert)?|norte|hw){_END}")
MAX_COMPARED_NAMES = 200
_WORDS = re.compile(r"A+(?!a)|A?a+|0+|x+")  # over the `_kind` of each letter


class _Reading(NamedTuple):
    """What a name says, if one of its words is for latitude or longitude."""

    axis: int  # 0 for latitude
    language: int
    stem: tuple[str, ...]  # the other words
    is_certain: bool
    is_loose: bool = False  # The stem lacks the words that are not ASCII.


def split_words(name: str) -> list[str]:
    """Return a name's words, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", name)
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = []
    for part in _UNSPACED.split(unicodedata.normalize("NFC", bare)):
        spans = (match.span() for match in _WORDS.finditer("".join(map(_kind, part))))
        words += [part[start:stop].casefold().translate(_PLAIN_LETTERS) for start, stop in spans]
    return words


def latitude_and_longitude(names: Iterable[str]) -> tuple[str, str] | None:
    """Return names that match apart from "lat" and "lon": those of fewest words, or the first."""
    return _find_pair(names, is_certain=True)


def width_and_length(names: Iterable[str]) -> tuple[str, str] | None:
    """Return names such as Breite and Länge, which may be sizes or a latitude and a longitude."""
    return _find_pair(names, is_certain=False)


def is_x_then_y(first: str, second: str) -> bool:
    """Return whether two names differ only in that the first has x where the second has y."""
    if "x" not in first.lower() or "y" not in second.lower():
        return False
    turned = " ".join(split_words(second))
    return any(
        f"{turned[: match.start()]}x{turned[match.end() :]}" == " ".join(split_words(first))
        for match in re.finditer(r"\by|y\b", turned)
    )


def x_and_y_pairs(names: Iterable[str]) -> list[tuple[str, str]]:
    """Return names such as `x` and `y` or `Easting` and `Northing`, the shortest pair first."""
    likely = (
        name
        for name in names
        if re.search("[xyXY]", name) or _EAST.search(name) or _NORTH.search(name)
    )
    pairs = itertools.permutations(list(likely)[:MAX_COMPARED_NAMES], 2)
    found = [(x, y) for x, y in pairs if _is_east_then_north(x, y) or is_x_then_y(x, y)]
    return sorted(found, key=lambda pair: len(pair[0]))


def is_latitude(name: str) -> bool:
    readings = _read_name(name) if len(name) <= MAX_NAME_CHARACTERS else ()
    return any(one.is_certain and not one.axis for one in readings)


def _is_east_then_north(first: str, second: str) -> bool:
    (east, easts), (north, norths) = _EAST.subn("", first), _NORTH.subn("", second)
    return easts == norths == 1 and east == north


def _kind(letter: str) -> str:
    if letter.isalpha():
        return "A" if letter.isupper() else "a" if letter.islower() else "x"
    return "0" if letter.isdigit() else " "


def _find_pair(names: Iterable[str], is_certain: bool) -> tuple[str, str] | None:
    found = [
        (name, reading)
        for name in names
        if len(name) <= MAX_NAME_CHARACTERS
        for reading in _read_name(name)
        if reading.is_certain == is_certain
    ]
    longitudes: dict[tuple[str, ...], dict[int, str]] = {}
    for name, reading in found:
        if reading.axis:
            longitudes.setdefault(reading.stem, {}).setdefault(reading.language, name)
    pairs = [
        # Beside `lat` and `lon`, a column `longitud` is a length.
        ((reading.is_loose, language != reading.language, len(reading.stem)), name, other)
        for name, reading in found
        if not reading.axis
        for language, other in longitudes.get(reading.stem, {}).items()
        if other != name
    ]
    return min(pairs, key=lambda pair: pair[0])[1:] if pairs else None


@functools.lru_cache(maxsize=1 << 14)
def _read_name(name: str) -> tuple[_Reading, ...]:
    words = split_words(name)
    if name.isalpha() and any(pattern.fullmatch(name.lower()) for pattern in _AXES):
        words = [name.lower()]  # No mix of capitals can split the word.
    if any(map(_NO_PLACES.fullmatch, split_words(name.rpartition(".")[2]))):
        return ()
    is_geographic = "°" in name or any(map(_GEOGRAPHIC.fullmatch, words))
    readings = []
    for axis, pattern in enumerate(_AXES):
        matches = list(map(pattern.fullmatch, words))
        # What is left of a word such as Startbreitengrad still tells one pair from another.
        rest = (
            word[: match.start(match.lastindex or 0)] if match else word
            for word, match in zip(words, matches, strict=True)
        )
        stem = tuple(word for word in rest if word and word not in _DIRECTIONS)
        for language in (match.lastindex - 1 for match in matches if match and match.lastindex):
            is_certain = language < len(_CERTAIN) or is_geographic
            readings.append(_Reading(axis, language, stem, is_certain))
            # The other words may say the same in a language that is not listed here.
            if language == 0 and (plain := tuple(filter(str.isascii, stem))) != stem:
                readings.append(_Reading(axis, language, plain, True, is_loose=True))
    return tuple(readings)
