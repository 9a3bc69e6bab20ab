"""Voltage units, as amplifiers and files spell them."""

import re
import unicodedata

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.errors import InputError

# A micro sign read in the wrong code page comes out as one of the odd spellings here.
_MICRO = ("u", "μ", "micro", "mikro", "mc", "мк", "âμ", "î1\u20444", "æ", "\x83ê", "ƒê", "¦ì", "?", "\ufffd")
_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "м": 1e3, "n": 1e-3, "nano": 1e-3} | dict.fromkeys(_MICRO, 1.0)
_VOLTAGE = re.compile(r"(?P<factor>\d*\.?\d+(?:e[-+]?\d\d?)?)?[*x]?(?P<prefix>.*?)(?:volts?|v|\u0432)")
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "µV", "-9": "nV"}
_OTHER_QUANTITY = re.compile(r"[km]?(ohms?|ω)|%|bpm|hz|db|g|s|°[cf]?|deg[cf]?|cmh2o|mmhg|mbar|pa|lx|m?l|v/s")

_EEG_SPREAD_UV = (1.0, 300.0)
_CREDIBLE_SPREAD_UV = (0.01, 5000.0)
_PIECE_SAMPLES = 512


def _tidy(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("−", "-")
    text = re.sub(r"[\s\[\]()_]|(?<=[a-z]{2})-", "", text)
    return re.sub(r"^10(\^|\*\*|(?=-))", "1e", text)


def microvolts_per_unit(unit: str) -> float | None:
    """How many microvolts one `unit` is, or None where it is no voltage that we know.

    A bare power of ten, as mne-lsl sends it, counts in volts: "0" is V and "-6" is µV.
    """
    text = _tidy(unit)
    if text in _POWERS_OF_TEN:
        return microvolts_per_unit(_POWERS_OF_TEN[text])
    match = _VOLTAGE.fullmatch(text + "v" if re.fullmatch(r"1e-\d\d?", text) else text)
    if not match or match["prefix"] not in _PREFIXES:
        return None
    return float(f"{float(match['factor'] or 1) * _PREFIXES[match['prefix']]:.12g}") or None


def typical_spread(samples: ArrayLike) -> float | None:
    """The usual distance of a sample from its neighbours' median, or None where nothing moves.

    Short pieces keep DC offset and drift out of it, and medians keep artefacts out.
    """
    columns = np.asarray(samples, dtype=float)
    if len(columns) < 2:
        return None
    length = min(len(columns), _PIECE_SAMPLES)
    pieces = columns[: len(columns) // length * length].T.reshape(-1, length)
    pieces = pieces[(np.abs(pieces) < 1e100).all(axis=1)]
    spreads = np.median(np.abs(pieces - np.median(pieces, axis=1, keepdims=True)), axis=1)
    return float(np.median(spreads[spreads > 0])) if spreads.any() else None


def infer_scale(samples: ArrayLike) -> float | None:
    """Microvolts per unit of unlabelled EEG: 1e6 for volts, 1 for microvolts, None where it is neither."""
    spread = typical_spread(samples)
    low, high = _EEG_SPREAD_UV
    return next((scale for scale in (1.0, 1e6) if spread and low <= spread * scale <= high), None)


def given_scale(unit: str) -> float:
    """Microvolts per unit, for a unit that the user gave."""
    scale = microvolts_per_unit(unit)
    if scale is None:
        raise InputError(f'"{unit}" is not a unit of voltage. Use uV, mV, V, or a step such as "0.195 uV".')
    return scale


def amplitude_doubt(label: str, samples: ArrayLike, scale: float) -> str | None:
    """A note where a channel, once in microvolts, does not look like EEG."""
    spread = typical_spread(samples)
    spread_uv = spread and spread * scale
    if spread_uv is None:
        return f'Channel "{label}" is flat.'
    if _EEG_SPREAD_UV[0] / 4 <= spread_uv <= _EEG_SPREAD_UV[1] * 4:
        return None
    return f'Channel "{label}" moves by about {spread_uv:.2g} µV, unlike EEG. Check its unit (--unit).'


def settle_scale(label: str, unit: str, samples: ArrayLike) -> tuple[float, str | None]:
    """A channel's microvolts per unit, from its stated unit and some samples, and a note if inferred."""
    stated, inferred = microvolts_per_unit(unit), infer_scale(samples)
    spread = typical_spread(samples)
    low, high = _CREDIBLE_SPREAD_UV
    if stated and (inferred is None or spread is None or low <= spread * stated <= high):
        return stated, None
    if _OTHER_QUANTITY.fullmatch(_tidy(unit)):
        raise InputError(
            f'Channel "{label}" is in {unit}, so it is not EEG. Choose another with --channel, '
            "or give its true unit with --unit."
        )
    if stated:
        claimed = _POWERS_OF_TEN.get(_tidy(unit), unit)
        cause = f'Channel "{label}" claims to be in {claimed}, which no EEG of its size could be'
    elif unit.strip():
        cause = f'Channel "{label}" has the unknown unit "{unit}"'
    else:
        cause = f'Channel "{label}" states no unit'
    if inferred is None:
        size = f"its size (about {spread:.2g}) fits neither volts nor microvolts" if spread else "is flat"
        raise InputError(f"{cause}, and {size}. Give the unit with --unit (uV, mV or V).")
    name = "microvolts" if inferred == 1 else "volts"
    return inferred, f"{cause}. From its amplitude it is taken to be in {name}; --unit overrides that."
