"""What a column's heading or a header's key says: a name, a unit, a sample rate."""

import math
import re
from typing import Literal

UNREADABLE = "\ufffd"
"""Stands for a byte that is not Unicode. It may have been a µ, a ² or a √, so a unit is unknown."""

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
_PREFIXES |= {"pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3}
_SECONDS = {
    prefix + word: scale
    for prefix, scale in _PREFIXES.items()
    for word in ("s", "sec", "secs", "second", "seconds")
} | {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_HERTZ = {
    prefix + word: scale
    for prefix, scale in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for word in ("hz", "hertz", "s/s", "sa/s", "sps", "samples/s")
} | {"1/s": 1.0, "rad/s": 0.15915494309189535}
_WORDS = {"volt": "V", "volts": "V", "ampere": "A", "watt": "W", "-": ""}

_OTHER_UNIT = re.compile(
    r"(?:[pnuµμmk]?(?:V|m|A|W|N|rad)(?:_?(?:rms|pk|pp))?|(?i:volts?|ampere|watt|dB\w{0,6})|nm2|V2)"
    r"(?:\^2|\*\*2|²|2)?(?:\s*/.{1,12})?|[zafpk]?J(?:/mol)?|m?eV|kcal/mol|pN[ ·*.]?nm|Å"
    r"|σ0?|(?i:sigma0?|k_?B?T|a\.u\.|counts|sequence)|-|%"
    r"|[A-Za-z]*\ufffd[A-Za-z\d\ufffd^*]*(?:\s*/.{1,12})?"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{](.*)[)\]}]")
_TIME = re.compile(
    r"t|x ?axis|x value|(?:\w+ )?(?:time|times|timestamps?|temps|zeit|tiempo|tempo|tijd)(?: \w+)?"
)
# LabOne lists each field's mean square and scatter beside it.
_FREQUENCY = re.compile(r"f|nu|(?:\w+ )?(?:fr[eé][qck]\w*)(?<!pwr)(?<!stddev)(?: \w+)?")
_NUMBERED_TIME = re.compile(r"(?:t|(?i:time))[_ ]?\d+")
_NUMBERED_FREQUENCY = re.compile(r"f[_ ]?[1-9]\d*")
_COUNTER = re.compile(r"#|n|i|no\.?|index|idx|chunk|sequence|sample (?:no\.?|number|index)|row")
_RATE_KEY = re.compile(r"fs|sr|srate|rate|sampl(?:e|ing) ?(?:rate|freq(?:uency)?)")
_INTERVAL_KEY = re.compile(
    r"dt|delta ?[xt]|[xt] ?inc(?:rement)?|increment|tinterval|hresolution|time ?step"
    r"|sampl(?:e|ing) ?(?:interval|period|time)"
)
_IN_PROSE = re.compile(
    rf"(?:^|[,;\t]|(?<=\d) |(?=sampl))\s?\b((?:{_RATE_KEY.pattern}|{_INTERVAL_KEY.pattern})"
    r"(?: ?[(\[][^)\]]{1,9}[)\]])?)[ :=]{1,30}"
    r"([\d.,]*\d(?:e[+-]?\d+)?(?: ?\ufffd\S*| ?[a-zµμ/]+\b(?! ?[=:]))?)",
    re.IGNORECASE,
)

Role = Literal["time", "frequency", "counter", "signal"]


def plain(name: str) -> str:
    """A name as it is compared: in lower case, with spaces, and without its struct or group."""
    last = re.split(r"[./](?=\w)", name)[-1]
    return " ".join(re.split(r"[\s_-]+", last.lower())).strip(" :")


def seconds_per(unit: str) -> float | None:
    return _SECONDS.get(unit.lower())


def hertz_per(unit: str) -> float | None:
    """None for an unknown unit, and for "mhz", which could be either of two."""
    return {"mHz": 1e-3, "mhz": None}.get(unit, _HERTZ.get(unit.lower()))


def is_unit(text: str) -> bool:
    known = text.lower() in _SECONDS or text.lower() in _HERTZ
    return known or bool(_OTHER_UNIT.fullmatch(text))


def written_unit(unit: str) -> str:
    """The symbol, if `unit` is spelt out."""
    return _WORDS.get(unit.lower(), unit)


def split_label(label: str) -> tuple[str, str]:
    """The name and the unit in "t (ms)", "t [ms]", "t/ms", "t in ms", "t_ms" or "ms"."""
    label = label.strip()[:200]
    if match := _BRACKETED.fullmatch(label):
        name, unit = match[1], match[2].strip()
        # In "PSD V/sqrt(Hz)", the brackets hold only a part of the unit.
        if not re.search(r"(?:sqrt|\brt|[√^/*])$", name.lower()):
            return name, written_unit(unit)
    if len(label) > 1 and is_unit(label):
        return "", written_unit(label)
    for cut in re.finditer(r"(?:^|\s+)in\s+|\s*[/,]\s*|[\s_]+", label):
        unit = label[cut.end() :].replace("_per_", "/")
        if is_unit(unit):
            return label[: cut.start()], written_unit(unit)
    return label, UNREADABLE if UNREADABLE in label else ""


def role(name: str, unit: str) -> Role:
    """What a column is, as far as its heading tells."""
    own, name = name.rpartition(".")[2], plain(name)
    foreign_unit = is_unit(unit) and not (
        UNREADABLE in unit or seconds_per(unit) or hertz_per(unit)
    )
    if unit.lower() == "sequence" or (_COUNTER.fullmatch(name) and not foreign_unit):
        return "counter"
    if foreign_unit and len(name) < 3:  # F (N) is a force.
        return "signal"
    named = _FREQUENCY.fullmatch(name) or _NUMBERED_FREQUENCY.fullmatch(own)
    if named or (name in ("x axis", "x value") and hertz_per(unit)):
        return "frequency"
    named = _TIME.fullmatch(name) or _NUMBERED_TIME.fullmatch(own)
    if seconds_per(unit) or (named and not foreign_unit):
        return "time"
    return "frequency" if unit.lower() in _HERTZ else "signal"


def rates_in_prose(line: str) -> list[tuple[str, str]]:
    """Each key and its value in text such as "Sampling rate 10 kHz" or "fs=1e4, N=200"."""
    return _IN_PROSE.findall(line)


def stated_rate(key: str, value: float, unit: str = "") -> float | None:
    """Samples per second, if `key` names a sample rate or a sample interval."""
    name, key_unit = split_label(key.strip(" :="))
    unit = unit or key_unit
    if not 0 < value < float("inf"):
        return None
    if _RATE_KEY.fullmatch(plain(name)) and (scale := hertz_per(unit or "Hz")):
        return value * scale
    # LabVIEW writes an interval of 1 when it knows none.
    if _INTERVAL_KEY.fullmatch(plain(name)) and (scale := seconds_per(unit or "s")):
        return 1 / (value * scale) if value * scale > 1e-18 and (value != 1 or unit) else None
    return None


def explained(cause: str) -> str:
    """The cause of a refusal, with the cure if it shows a character that could not be read."""
    if UNREADABLE in cause:
        return f"{cause}. {UNREADABLE} is a character that cannot be read: save the file as UTF-8"
    return cause


def rounding(printed: str, rate: float) -> float:
    """By what share `rate` may be off, if it comes from a number that was rounded to `printed`."""
    mantissa, _, exponent = printed.lower().replace(",", ".").partition("e")
    decimals, digits = len(mantissa.partition(".")[2]), int(re.sub(r"\D", "", mantissa))
    # A program that prints six decimals rounds to them. Otherwise, a round rate was meant.
    if (decimals < 6 or exponent) and math.isclose(rate, float(f"{rate:.7g}"), rel_tol=1e-12):
        return 0.0
    return 0.5 / max(digits - 0.5, 0.5)
