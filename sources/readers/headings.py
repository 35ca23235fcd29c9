"""What a column's header says: the quantity, its unit, and which string or sensor it belongs to."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from stringwatch.sources.readers import vocabulary as words

_TOKEN = re.compile(r"[A-Z]{2,}(?=[A-Z][a-z]{3})|[A-Z]*[^\W\d_A-Z]+|[A-Z]+|\d+")
_BRACKETS = re.compile(r"\s*[(\[{（［]([^()\[\]{}（）［］]*)[)\]}）］]")
_SUFFIX = re.compile(r"[\s_/|,]+(?:in[\s_])?((?:k?wh?[/_ ]?m\^?-?2)|[^\s_/|,]+)\s*$", re.I)
_ENERGY_UNIT = re.compile(r"(?<![a-z])[kM]?Wh(?![a-z/])", re.I)
_STATISTIC = re.compile(r"__\d+$|\s*\((?:avg|mean)\)|[\s_](?:avg|mean|average|smp)(?=(?:\(\d+\))?\s*$)", re.I)
_EDGES = " \t_-./|:,"
ELECTRICAL = ("power", "voltage", "current")


@dataclass(frozen=True, slots=True)
class Heading:
    """`quantity` is one of `ELECTRICAL`, irradiance, temp_module, temp_air, energy, charge (of a battery),
    limit, share (any other percentage), "other" for what is none of them, or "" when the header does not say.
    """

    text: str
    quantity: str
    scale: float | None = None  # to W, V, A, Wh or W/m²; None without a unit
    offset: float = 0.0  # to °C, after the scale
    rank: int = 0  # among headers for the same thing, the lowest is trusted most
    key: tuple[str, ...] = ()  # the same for all headers of one string; a parent's key starts its children's
    name: str = ""  # the header less its quantity and unit
    ac: bool = False
    total: bool = False
    part: int | None = None  # the panel whose power, or the zone whose voltage, it is
    stated: bool = False  # by the plant file
    dc: bool = False
    listed: bool = False  # the plant file has a string of its name
    phase: bool = False
    generation: bool = False  # it has a word for what an array makes
    aside: str = ""  # "power" or "energy", of something that the header says is not the array

    @property
    def plain(self) -> bool:
        """Whether every word of it is understood."""
        return bool(self.quantity) and all(map(words.PART_OF_AN_ARRAY.fullmatch, self.key))


def tokens(text: str) -> list[str]:
    return [token.lower() for token in _TOKEN.findall(unicodedata.normalize("NFKC", words.plain_words(text)))]


def unit_of(text: str) -> words.Unit | None:
    text = unicodedata.normalize("NFKC", text).strip(" ()[]{}")
    return words.UNITS.get(text) or words.UNITS.get(re.sub(r"[\s_/^*·−-]", "", text.lower()))


@lru_cache(maxsize=16384)
def read_heading(text: str, stated_unit: str = "") -> Heading:
    bare, unit = _split_unit(words.plain_words(text))
    unit = unit or unit_of(stated_unit)
    phrase = " ".join(tokens(bare))
    quantity = _quantity(phrase, unit)
    scale, offset = (unit.scale, unit.offset) if unit else (None, 0.0)
    if quantity in words.SENSOR_RANKS:
        ranks = (n for n, pattern in words.SENSOR_RANKS[quantity] if pattern.search(phrase))
        return Heading(text, quantity, scale, offset, rank=next(ranks), name=bare.strip(_EDGES))
    if quantity in ("charge", "limit", "share"):
        return Heading(text, quantity, None if unit and unit.quantity == "share" else scale)
    if quantity not in ("", "energy", *ELECTRICAL):
        measure = _measure(phrase, unit)
        return Heading(text, "other", scale, aside=measure if measure in ("power", "energy") else "")
    dc = bool(words.DC.search(phrase))
    name, part = _owner(bare, quantity) if quantity else (without_unit(text), None)
    return Heading(
        text,
        quantity,
        scale,
        # Vpv is the array's voltage where Vdc may be the link's behind a converter.
        rank=0 if re.search(r"\b[puvi]?pv\b", phrase) else 1 if dc else 2,
        key=_key(phrase, name, quantity),
        name=name,
        ac=bool(words.AC.search(phrase)) and not dc,
        total=quantity != "energy" and bool(words.TOTAL.search(phrase)),
        part=part,
        dc=dc,
        phase=bool(words.PHASE.search(phrase)) and not dc,
        generation=bool(words.GENERATION.search(phrase)),
    )


def _key(phrase: str, name: str, quantity: str) -> tuple[str, ...]:
    compounds = filter(None, map(words.COMPOUND.fullmatch, phrase.split()))
    return tuple(
        token.lstrip("0") or "0" if token.isdigit() else words.SYNONYMS.get(token, token)
        for token in (*(match[1] or match[2] for match in compounds), *tokens(name))
        if token not in words.FILLER
        and not words.QUANTITY_TOKEN.fullmatch(token)
        and not (quantity == "energy" and words.PERIOD.fullmatch(token))
    )


def without_unit(text: str) -> str:
    return _split_unit(text)[0].strip(" \t")


def _split_unit(text: str) -> tuple[str, words.Unit | None]:
    text = _STATISTIC.sub("", text)
    for match in reversed(list(_BRACKETS.finditer(text))):
        if unit := unit_of(match[1]):
            return text[: match.start()] + text[match.end() :], unit
    plain = unicodedata.normalize("NFKC", text)
    suffix = _SUFFIX.search(plain)
    if suffix and (unit := unit_of(suffix[1])):
        bare = plain[: suffix.start()]
        # The A of "String A" and the W of "Roof W" are names.
        said = _quantity(" ".join(tokens(bare)), None)
        agrees = said.startswith(unit.quantity) or (
            not said and bare[-1:].isdigit() and suffix[1] in "AaVvWw"
        )
        if len(suffix[1]) > 1 or agrees:
            return bare, unit
    if within := _ENERGY_UNIT.search(text):
        return text[: within.start()] + text[within.end() :], unit_of(within[0])
    return text, None


def _quantity(phrase: str, unit: words.Unit | None) -> str:
    measure = unit.quantity if unit else ""
    if measure in ("", "share") and words.BATTERY_CHARGE.search(phrase) and not words.LIMIT.search(phrase):
        return "charge"
    if words.LIMIT.search(phrase) and (measure == "share" or _measure(phrase, unit) == "power"):
        return "other" if words.NOT_A_LIMIT.search(phrase) else "limit"
    if measure == "share":
        return measure
    if measure == "other" or words.NOT_A_MEASUREMENT.search(phrase):
        return "other"
    if measure == "temp" or (not measure and words.TEMPERATURE.search(phrase)):
        kinds = (k for k in ("temp_module", "temp_air") for _, p in words.SENSOR_RANKS[k] if p.search(phrase))
        return "other" if words.OTHER_TEMPERATURE.search(phrase) else next(kinds, "other")
    if measure == "irradiance" or (not measure and words.IRRADIANCE.search(phrase)):
        return "other" if words.OTHER_LIGHT.search(phrase) else "irradiance"
    if words.NOT_THE_ARRAY.search(phrase):
        return "other"
    return _measure(phrase, unit)


def _measure(phrase: str, unit: words.Unit | None) -> str:
    named = (name for name, pattern in words.QUANTITIES if pattern.search(phrase))
    return unit.quantity if unit else next(named, "")


def _owner(bare: str, quantity: str) -> tuple[str, int | None]:
    """The header with the words for its quantity cut out, and the number of its panel or zone."""
    part = None
    if (pattern := words.PARTS.get(quantity)) and (match := pattern.search(bare)):
        bare, part = f"{bare[: match.start()]} {bare[match.end() :]}", int(match["number"])
    found = list(_TOKEN.finditer(bare))
    name = bare
    for at, match in reversed(list(enumerate(found))):
        token = match[0].lower()
        numbered = at + 1 < len(found) and found[at + 1][0].isdigit()
        letter = token in words.LETTERS.get(quantity, "") and at in (0, len(found) - 1, len(found) - 2)
        if letter or words.QUANTITY_TOKEN.fullmatch(token) or (token in words.FILLER and not numbered):
            name = name[: match.start()] + name[match.end() :]
    return re.sub(r"([ _.-])[ _.-]+", r"\1", name).replace("_(", "(").strip(_EDGES), part
