"""Voltage units, as amplifiers and files spell them."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.errors import InputError

# A micro sign read in the wrong code page comes out as one of the odd spellings here.
_MICRO = ("u", "μ", "micro", "mikro", "mc", "мк", "âμ", "î1\u20444", "æ", "\x83ê", "ƒê", "¦ì", "?", "\ufffd")
_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "м": 1e3, "n": 1e-3, "nano": 1e-3} | dict.fromkeys(_MICRO, 1.0)
_VOLTAGE = re.compile(r"(?P<factor>\d*\.?\d+(?:e[-+]?\d\d?)?)?[*x]?(?P<prefix>.*?)(?:volts?|v|\u0432)")
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "µV", "-9": "nV"}
_OTHER_QUANTITY = re.compile(r"[km]?(ohms?|ω)|%|bpm|hz|db|g|s|°[cf]?|deg[cf]?|cmh2o|mmhg|mbar|pa|lx|m?l|v/s")

_PER_COUNT = " uV/count"
_COUNTS = re.compile(r"|(adc|raw)?(counts?|units?)?|adu|lsb|bits?|a\.?u\.?")
_LARGEST_STEP_V = 5e-6  # no amplifier's count is coarser, and none is so small a part of a microvolt

_EEG_SPREAD_UV, _USUAL_SPREAD_UV = (1.0, 300.0), 15.0
_NEARLY_FLAT = 0.1  # of the other channels' spread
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
    if re.fullmatch(rf"-?\d+(\.\d+)?(e[-+]\d\d)?{_PER_COUNT}", unit):
        return float(unit.removesuffix(_PER_COUNT)) or None
    text = _tidy(unit)
    if text in _POWERS_OF_TEN:
        return microvolts_per_unit(_POWERS_OF_TEN[text])
    match = _VOLTAGE.fullmatch(text + "v" if re.fullmatch(r"1e-\d\d?", text) else text)
    if not match or match["prefix"] not in _PREFIXES:
        return None
    return float(f"{float(match['factor'] or 1) * _PREFIXES[match['prefix']]:.12g}") or None


def counted_unit(unit: str, factor: float) -> str:
    """The unit of a channel whose values are to be multiplied by `factor` to give `unit`."""
    scale = microvolts_per_unit(unit)
    if scale is None and _COUNTS.fullmatch(_tidy(unit)):
        scale = 1e6 if abs(factor) < _LARGEST_STEP_V else 1.0
    # A unit such as "0.1 uV" has the factor in it already.
    return f"{factor * scale:.9g}{_PER_COUNT}" if factor != 1 and scale in (1e-3, 1, 1e3, 1e6) else unit


def typical_spread(samples: ArrayLike) -> float | None:
    """The usual distance of a sample from its neighbours' median, or None where nothing moves.

    Short pieces keep DC offset and drift out of it, and medians keep artefacts out. Lost samples are skipped.
    """
    values = np.asarray(samples, dtype=float).T.ravel()
    values = values[np.abs(values) < 1e100]
    length = min(len(np.asarray(samples)), len(values), _PIECE_SAMPLES)
    if length < 2:
        return None
    pieces = values[: len(values) // length * length].reshape(-1, length)
    spreads = np.median(np.abs(pieces - np.median(pieces, axis=1, keepdims=True)), axis=1)
    return float(np.median(spreads[spreads > 0])) if spreads.any() else None


def infer_scale(samples: ArrayLike) -> float | None:
    """Microvolts per unit of unlabelled EEG: 1e6 for volts, 1 for microvolts, None where it is neither."""
    spread = typical_spread(samples)
    low, high = _EEG_SPREAD_UV
    return next((scale for scale in (1.0, 1e6) if spread and low <= spread * scale <= high), None)


def spread_uv(samples: ArrayLike, unit: str) -> float:
    """The typical spread, in microvolts if the unit is known. 0 where nothing moves."""
    return (typical_spread(samples) or 0.0) * abs(microvolts_per_unit(unit) or 1.0)


def is_nearly_flat(spread: float, others: Callable[[], float]) -> bool:
    """Too small for EEG, beside channels that are far larger. All may be in volts, whatever they claim."""
    low, high = _EEG_SPREAD_UV
    if spread == 0 or spread >= low:
        return spread == 0
    usual = others()
    return spread < _NEARLY_FLAT * usual and not (usual < low and low <= spread * 1e6 <= high)


def given_scale(unit: str) -> float:
    """Microvolts per unit, for a unit that the user gave."""
    scale = microvolts_per_unit(unit)
    if scale is None:
        raise InputError(f'"{unit}" is not a unit of voltage. Use uV, mV, V, or a step such as "0.195 uV".')
    return scale


def amplitude_doubt(label: str, samples: ArrayLike, scale: float) -> str | None:
    """A note where a channel, once in microvolts, does not look like EEG."""
    spread = typical_spread(samples)
    size_uv = spread and spread * abs(scale)
    if size_uv is None:
        return f'Channel "{label}" is flat.'
    if _EEG_SPREAD_UV[0] / 4 <= size_uv <= _EEG_SPREAD_UV[1] * 4:
        return None
    return f'Channel "{label}" moves by about {size_uv:.2g} µV, unlike EEG. Check its unit (--unit).'


def settle_scale(label: str, unit: str, samples: ArrayLike) -> tuple[float, str | None]:
    """A channel's microvolts per unit, from its stated unit and some samples, and a note if inferred."""
    stated, inferred = microvolts_per_unit(unit), infer_scale(samples)
    spread = typical_spread(samples)
    low, high = _CREDIBLE_SPREAD_UV
    is_counted = unit.endswith(_PER_COUNT)
    if stated and is_counted and spread and inferred and np.any(np.abs(np.modf(samples)[0]) > 0):
        # These are no counts, so the factor may have been applied already.
        misses = [abs(np.log(spread * abs(scale) / _USUAL_SPREAD_UV)) for scale in (stated, inferred)]
        if misses[1] < misses[0]:
            return inferred, f'Channel "{label}" seems scaled already, so its factor ({unit}) is not used.'
    if stated and (inferred is None or spread is None or low <= spread * abs(stated) <= high):
        scaled = f'Channel "{label}" is scaled by {stated:g} µV a count, as its stream states.'
        return stated, scaled if is_counted else None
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
        raise InputError(f"{cause}, and {size}. Give the unit with --unit (uV, mV, V or nV).")
    name = "microvolts" if inferred == 1 else "volts"
    return inferred, f"{cause}. From its amplitude it is taken to be in {name}; --unit overrides that."
