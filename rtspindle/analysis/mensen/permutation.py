"""t maps under relabelling. In each result (maps x channels), the first map is the observed one."""

import numpy as np

PERMUTATIONS = 2500
_VARIANCE_RATIOS = np.r_[0.0, np.geomspace(1e-5, 1e3, 100)]  # between people over within
_BATCH = 100


def paired_t_maps(differences: np.ndarray, permutations: int = PERMUTATIONS) -> np.ndarray:
    """Flips the sign of each person's difference (people x channels)."""
    people = len(differences)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (permutations, people))
    signs[0] = 1
    mean = signs @ differences / people
    with np.errstate(divide="ignore", invalid="ignore"):
        return mean / np.sqrt(((differences**2).mean(axis=0) - mean**2) / (people - 1))


def mixed_t_maps(
    values: np.ndarray, is_second: np.ndarray, people: np.ndarray, permutations: int = PERMUTATIONS
) -> tuple[np.ndarray, np.ndarray]:
    """The observed effects, and the t maps, of `value ~ level + (1 | person)` for every channel.

    A person who has one level is relabelled whole. Otherwise labels are shuffled within each person.
    """
    order = np.argsort(people, kind="stable")
    values, labels = values[order] - values.mean(axis=0), is_second[order].astype(float)
    _, firsts, counts = np.unique(people[order], return_index=True, return_counts=True)
    sums = np.add.reduceat(values, firsts)
    seconds = np.add.reduceat(labels, firsts)
    model = _RandomIntercepts(counts, sums, (values**2).sum(axis=0))
    generator = np.random.default_rng(0)
    effects, observed = model.fit(seconds[None], (labels @ values)[None])
    t_maps = [observed]
    for done in range(1, permutations, _BATCH):
        size = min(_BATCH, permutations - done)
        if np.all((seconds == 0) | (seconds == counts)):
            whole = generator.permuted(np.tile(seconds / counts, (size, 1)), axis=1)
            t_maps.append(model.fit(whole * counts, whole @ sums)[1])
        else:
            own = [
                generator.permuted(np.tile(part, (size, 1)), axis=1) for part in np.split(labels, firsts[1:])
            ]
            t_maps.append(model.fit(seconds[None], np.hstack(own) @ values)[1])
    return effects[0], np.vstack(t_maps)


class _RandomIntercepts:
    """Maximum-likelihood fits from sums alone: statsmodels would take hours over channels x permutations."""

    def __init__(self, counts: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> None:
        self._counts, self._sums, self._squares = counts, sums, squares

    def fit(self, seconds: np.ndarray, second_sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Effect and t, from each person's count in the second level, and each channel's sum over it."""
        counts, total = self._counts, self._counts.sum()
        best = np.full(second_sums.shape, np.inf)
        effect, error = np.full((2, *best.shape), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            for ratio in _VARIANCE_RATIOS if len(counts) > 1 else [0.0]:
                xx, xy, yy = self._products(ratio, seconds, second_sums)
                residual = yy - xy**2 / xx
                deviance = residual * np.exp(np.log1p(ratio * counts).sum() / total)
                better = deviance < best
                np.copyto(best, deviance, where=better)
                np.copyto(effect, xy / xx, where=better)
                np.copyto(error, residual / (total * xx), where=better)
            return effect, effect / np.sqrt(error)

    def _products(
        self, ratio: float, seconds: np.ndarray, second_sums: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Generalised sums of squares and products of label (x) and value (y), with the mean taken out."""
        kept = 1 / (1 + ratio * self._counts)
        shared = ratio * kept
        ones, x, y = kept @ self._counts, (seconds @ kept)[:, None], kept @ self._sums
        xx = (seconds.sum(axis=1) - seconds**2 @ shared)[:, None] - x**2 / ones
        xy = second_sums - (seconds * shared) @ self._sums - x * y / ones
        return xx, xy, self._squares - shared @ self._sums**2 - y**2 / ones
