"""Where the channels lie: positions, the nine regions, neighbours, and spline interpolation."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy.spatial import Delaunay, QhullError

from rtspindle.errors import InputError
from rtspindle.sources.channels import is_numbered_in_banks, parse_site
from rtspindle.text import listing, printable

FEWEST_CHANNELS = 3
HEAD_RADIUS_M = 0.095
# A channel midway between two centres joins the one listed first.
REGION_CENTRES = {
    "frontal": "fz",
    "posterior": "pz",
    "central": "cz",
    "left frontal": "f3",
    "right frontal": "f4",
    "left posterior": "p3",
    "right posterior": "p4",
    "left central": "c3",
    "right central": "c4",
}
_REGION_RADIUS_DEGREES = 25.0
_TEN_FIVE = "spherical_1005"
_EGI_NETS = tuple(f"GSN-HydroCel-{size}" for size in ("32", "65_1.0", "129", "257"))
_BIOSEMI_CAPS = ("biosemi128", "biosemi160", "biosemi256")
_NOT_SCALP = ("m1", "m2", "lpa", "rpa", "nas")
_MONTAGE_LIMIT_BYTES = 2**20


class Scalp(NamedTuple):
    labels: list[str]  # as in the recording
    electrodes: list[str]  # as in the montage, so alike across recordings
    directions: np.ndarray  # unit vectors: right, forward, up

    def take(self, indices: Sequence[int]) -> "Scalp":
        return Scalp(
            [self.labels[i] for i in indices],
            [self.electrodes[i] for i in indices],
            self.directions[list(indices)],
        )

    def flattened(self) -> np.ndarray:
        """As seen from above, with distances from the vertex kept."""
        x, y, z = self.directions.T
        radius = np.arccos(np.clip(z, -1, 1)) / (np.pi / 2) * HEAD_RADIUS_M
        return radius[:, None] * np.column_stack([np.cos(np.arctan2(y, x)), np.sin(np.arctan2(y, x))])

    def regions(self) -> dict[str, np.ndarray]:
        """Each region's channels. One with none near its centre takes its nearest, as O1 stands in for P3."""
        standard = _positions(_TEN_FIVE, banks=False)
        centres = np.array([standard[electrode][1] for electrode in REGION_CENTRES.values()])
        degrees = np.degrees(np.arccos(np.clip(self.directions @ centres.T, -1, 1))).round(1)
        nearest = degrees.argmin(axis=1)
        regions = {}
        for index, name in enumerate(REGION_CENTRES):
            if (own := nearest == index).any():
                reach = max(_REGION_RADIUS_DEGREES, degrees[own, index].min())
                regions[name] = np.flatnonzero(own & (degrees[:, index] <= reach))
        return regions

    def neighbours(self) -> np.ndarray:
        """Channels that share an edge of the Delaunay triangulation."""
        joined = np.zeros((len(self.labels),) * 2, dtype=bool)
        try:
            triangles = Delaunay(self.flattened()).simplices
        except (QhullError, ValueError):  # too few, or all in a line
            return ~joined
        for corners in triangles:
            joined[np.ix_(corners, corners)] = True
        return joined

    def interpolation(self, bad: np.ndarray) -> np.ndarray:
        """The matrix that gives all channels from the good ones, by spherical splines."""
        identity = np.eye(len(bad))
        if not bad.any():
            return identity
        names = [str(index) for index in range(len(bad))]
        raw = mne.io.RawArray(identity, mne.create_info(names, 1.0, "eeg"), verbose=False)
        positions = dict(zip(names, self.directions * HEAD_RADIUS_M, strict=True))
        raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
        raw.info["bads"] = [names[index] for index in np.flatnonzero(bad)]
        return raw.interpolate_bads(origin=(0.0, 0.0, 0.0), verbose="error").get_data()[:, ~bad]


def locate(labels: Sequence[str], montage: str | Path | None, source_name: str) -> Scalp:
    """The channels whose place is known, on the montage given or else on the one that places most."""
    banks = is_numbered_in_banks(labels)
    choices = [str(montage)] if montage else _BIOSEMI_CAPS if banks else (_TEN_FIVE, *_EGI_NETS)
    scalp = max((_place(labels, name, banks) for name in choices), key=lambda placed: len(placed.labels))
    if len(scalp.labels) < FEWEST_CHANNELS:
        raise InputError(
            f"Topography needs {FEWEST_CHANNELS} channels or more of known position, and {source_name} has "
            f"{len(scalp.labels)} among {listing(labels)}. "
            "Use a recording with more channels, or give their positions with --montage."
        )
    return scalp


def _place(labels: Sequence[str], montage: str, banks: bool) -> Scalp:
    positions = _positions(montage, banks)
    placed: dict[str, str] = {}
    for label in labels:
        if (key := _key(label, banks)) in positions:
            placed.setdefault(key, label)
    directions = np.array([positions[key][1] for key in placed])
    return Scalp(list(placed.values()), [positions[key][0] for key in placed], directions)


def _key(label: str, banks: bool) -> str:
    return (parse_site(label) if banks else parse_site(label).modern()).electrode


def _positions(montage: str, banks: bool) -> dict[str, tuple[str, np.ndarray]]:
    """Each electrode's name and its direction from the centre of the head."""
    named = _read_montage(montage)
    points = np.array(list(named.values()))
    if montage == _TEN_FIVE:
        # It has the ears on the equator; a sphere fitted to a head has the ring Fpz-T7-Oz there.
        polar = 1.25 * np.arccos(np.clip(points[:, 2] / np.linalg.norm(points, axis=1), -1, 1))
        azimuth = np.arctan2(points[:, 1], points[:, 0])
        points = np.column_stack(
            [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
        )
    else:
        sphere = np.linalg.lstsq(
            np.column_stack([2 * points, np.ones(len(points))]), (points**2).sum(axis=1)
        )[0]
        points = points - sphere[:3]
    directions = points / np.linalg.norm(points, axis=1, keepdims=True)
    found = {_key(name, banks): (name, direction) for name, direction in zip(named, directions, strict=True)}
    return {key: place for key, place in found.items() if key not in _NOT_SCALP}


def _read_montage(montage: str) -> dict[str, np.ndarray]:
    advice = "Give the name of one of MNE's montages, or a file that mne.channels.read_custom_montage reads."
    if montage in mne.channels.get_builtin_montages():
        return mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    if not Path(montage).is_file():
        raise InputError(f'There is no montage "{montage}". {advice}')
    if Path(montage).stat().st_size > _MONTAGE_LIMIT_BYTES:
        raise InputError(f"{montage} is larger than 1 MiB, the limit for a montage. {advice}")
    try:
        named = mne.channels.read_custom_montage(montage, verbose="error").get_positions()["ch_pos"]
    except Exception as error:  # its many parsers raise many kinds
        raise InputError(f"Cannot read the montage {montage}: {printable(str(error))}. {advice}") from None
    named = {name: point for name, point in named.items() if np.isfinite(point).all() and point.any()}
    if len(named) < 4:
        raise InputError(f"{montage} places under four electrodes, too few to fit a head to. {advice}")
    return named
