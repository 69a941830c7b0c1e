"""Rules that replace spikes in half-cycles (row, column) of alternating polarity, an even number of them.

Each rule changes the rows in place and returns the flat indices of the samples that it replaced.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints
from ..converter import resolution

Singles = NDArray[np.float32]

ROBUST_THRESHOLD = 5.0  # standard deviations: Gaussian noise loses one sample in 1.7 million
CLASSIC_THRESHOLD = 3.0
CLASSIC_FIRST_PERIOD = 10
_MAD_TO_SIGMA = 1.4826
_ROUNDING = 3e-7  # of single precision
_LEARNING_PERIODS = 12
_PIECE = (256, 2048)  # samples: the shortest and longest stretch of a row that gets one background
_MOST_REPLACED = 0.25  # of a stretch; beyond this its background cannot be told from the burst
_NARROW = 8  # samples: a fit bridges so few anywhere
_MOST_LEVERAGE = 0.5  # of the samples left out of a fit; beyond this the rest may not fix it


def reject_robustly(rows: Floats, mains: float, span: int, threshold: float = ROBUST_THRESHOLD) -> Ints:
    """Replace what lies over `threshold` robust standard deviations from the median half-cycle.

    Each row's own offset, slope and mains (in cycles a sample) are fitted first, so they neither hide a
    spike nor go missing from its replacement. Under a wide spike that fit leans on the nearest row a multiple
    of `span` away, where polarity and mains are the same. A stretch that is mostly burst is taken from there.
    """
    width, periods = rows.shape[1], len(rows) // 2
    chosen = np.linspace(0, periods - 1, min(periods, _LEARNING_PERIODS)).astype(np.int64)
    # The search runs in single precision, on rows scaled to about one.
    size = float(np.median(np.abs(rows[2 * chosen[:5]]).max(axis=1))) or 1.0
    # Under half a code, the rule would remove the flicker of the last bit, which carries the signal.
    floor = max(resolution(rows.ravel()) / 2 / size, _ROUNDING)
    pieces = max(1, round(width / np.clip(1 / mains, *_PIECE)))
    replaced = []
    for start, stop in pairwise(np.linspace(0, width, pieces + 1).astype(np.int64)):
        piece, basis = rows[:, start:stop], _background_basis(int(stop - start), mains)
        by_period = np.multiply(piece, 1 / size, out=np.empty(piece.shape, np.float32)).reshape(
            periods, 2, -1
        )
        template, scale = _learn(by_period[chosen], basis, floor, threshold)
        by_period -= template
        residual, hit, lost = _residuals(by_period, basis, scale, threshold, span)
        row, column = np.divmod(np.flatnonzero(np.abs(residual[hit]) > threshold), stop - start)
        row = hit[row]
        piece[row, column] -= residual[row, column] * scale[column] * size
        replaced.append(row * width + start + column)
        for row, donor in zip(lost, _donors(lost, len(rows), span), strict=True):
            piece[row] = piece[donor] if donor >= 0 else template[row % 2] * size
            replaced.append(row * width + np.arange(start, stop))
    return np.concatenate(replaced)


def _donors(spoilt: Ints, count: int, span: int) -> Ints:
    """For each spoilt row, the nearest sound one a multiple of `span` away; -1 where there is none."""
    donors = np.full(len(spoilt), -1)
    sound = np.ones(3 * count, dtype=bool)
    sound[:count] = sound[2 * count :] = sound[count + spoilt] = False
    for distance in range(span, count, span):
        if (donors >= 0).all():
            break
        for other in (spoilt - distance, spoilt + distance):
            donors = np.where((donors < 0) & sound[count + other], other, donors)
    return donors


@lru_cache(maxsize=16)
def _background_basis(length: int, mains: float) -> Singles:
    """Orthonormal columns for offset, slope, mains a little off its frequency, and its usual harmonics."""
    ramp = np.linspace(-1, 1, length)
    phase = 2 * np.pi * mains * np.arange(length)
    shapes = [10 * np.ones(length), ramp, 0.03 * ramp * np.cos(phase), 0.03 * ramp * np.sin(phase)]
    shapes += [wave(h * phase) / h**2 for h in (1, 2, 3, 5, 7, 9) for wave in (np.cos, np.sin)]
    vectors, sizes, _ = np.linalg.svd(np.array(shapes).T, full_matrices=False)
    rank = min(int((sizes > 1e-5 * sizes[0]).sum()), max(1, length // 8))
    return np.ascontiguousarray(vectors[:, :rank], dtype=np.float32)


def _median(values: Singles) -> Singles:
    """Along the first axis. For a few dozen rows a sort is several times faster than numpy's median."""
    ordered = np.sort(values, axis=0)
    middle: Singles = (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    return middle


def _learn(periods: Singles, basis: Singles, floor: float, threshold: float) -> tuple[Singles, Singles]:
    """The median half-cycle of each polarity, and the scatter in each column.

    Spikes and steep edges spoil the first fit of the background, so it is repeated while the scatter falls.
    """
    rows = periods.reshape(-1, periods.shape[2])
    residual = rows - rows @ basis @ basis.T
    template = np.zeros(periods.shape[1:], dtype=np.float32)
    few = len(periods) / (len(periods) - 1.5)  # a few values lie too close to their own median
    previous = np.inf
    for _ in range(8):
        centre = _median(residual.reshape(periods.shape))
        template += centre
        distance = np.abs(residual.reshape(periods.shape) - centre).reshape(rows.shape)
        by_column = _MAD_TO_SIGMA * few * _median(distance)
        usual = max(float(_median(by_column)), floor)
        scale = np.where(by_column > 2 * usual, by_column, usual).astype(np.float32)
        spoilt = np.count_nonzero(distance.max(axis=1) > threshold * usual) > len(rows) / 4
        if not spoilt or usual > 0.8 * previous:
            break
        previous = usual
        residual = _residuals(periods - template, basis, scale, threshold, 2)[0] * scale
    return template, scale


def _residuals(
    periods: Singles, basis: Singles, scale: Singles, threshold: float, span: int
) -> tuple[Singles, Ints, Ints]:
    """In place, each row less its background, in units of `scale`. Also the rows with spikes, and the lost."""
    residual = periods.reshape(-1, periods.shape[2])
    residual *= 1 / scale
    if scale.min() < scale.max():
        weighted = basis * (float(scale.min()) / scale[:, None].astype(np.float64))
        root = np.linalg.cholesky(weighted.T @ weighted + 1e-13 * np.eye(basis.shape[1]))
        basis = (weighted @ np.linalg.inv(root).T).astype(np.float32)
    backgrounds = residual @ basis
    residual -= backgrounds @ basis.T
    hit = np.flatnonzero(np.maximum(residual.max(axis=1), -residual.min(axis=1)) > threshold)
    residual[hit], lost, loose = _refit_without_spikes(residual[hit], basis, threshold)
    if loose.any():
        backgrounds[hit] -= residual[hit] @ basis
        donors = _donors(hit[loose], len(residual), span)
        again, donors = np.flatnonzero(loose)[donors >= 0], donors[donors >= 0]
        apart = residual[hit[again]] + (backgrounds[hit[again]] - backgrounds[donors]) @ basis.T
        residual[hit[again]], lost[again] = _refit_from_neighbour(
            apart.astype(np.float32), scale, basis, threshold
        )
    return residual, hit[~lost], hit[lost]


def _refit_from_neighbour(
    apart: Singles, scale: Singles, basis: Singles, threshold: float
) -> tuple[Singles, Bools]:
    """The residuals of rows that are given less a neighbour's background, and which of the rows are lost.

    A free fit bends into a spike at the end of a row, and swings under a wide one. This one starts from the
    neighbour's, and is held to stray no further from it than most of the row does.
    """
    length, rank = basis.shape
    apart = apart - _median((apart * scale).T)[:, None] / scale
    spread = np.maximum(_MAD_TO_SIGMA * _median(np.abs(apart).T), 1.0)
    stiffness = (rank / length / spread.astype(np.float64) ** 2 + 1e-6)[:, None, None] * np.eye(rank)
    residual = apart
    for _ in range(3):
        kept = basis.T * (np.abs(residual) < threshold * spread[:, None])[:, None, :]
        change = np.linalg.solve(kept @ basis + stiffness, kept @ apart[..., None])[..., 0]
        residual = apart - change.astype(np.float32) @ basis.T
        spread = np.maximum(_MAD_TO_SIGMA * _median(np.abs(residual).T), 1.0)
    return residual, np.mean(np.abs(residual) > threshold, axis=1) > 1.5 * _MOST_REPLACED


def _refit_without_spikes(
    residual: Singles, basis: Singles, threshold: float
) -> tuple[Singles, Bools, Bools]:
    """A large spike drags the fit and makes its whole row look wrong, so the largest are left out first.

    Also returns the rows that are lost, and those whose fit the samples that were kept hold only loosely.
    """
    length, rank = basis.shape
    kept = np.ones(residual.shape, dtype=bool)
    left_out = np.zeros(len(residual), dtype=np.int64)
    gram = np.tile(np.eye(rank) * (1 + 1e-6), (len(residual), 1, 1))
    active = np.arange(len(residual))
    share = min(max(15 * rank / length, 0.15), 0.4)  # of the largest: well above what it leaks into the rest
    while active.size:
        size = np.abs(residual[active])
        size *= kept[active]
        level = np.maximum(share * size.max(axis=1), threshold)
        row, column = np.divmod(np.flatnonzero(size > level[:, None]), length)
        counts = np.bincount(row, minlength=len(active))
        left_out[active] += counts
        going = (counts > 0) & (left_out[active] <= _MOST_REPLACED * length)
        row, column = (np.cumsum(going) - 1)[row[going[row]]], column[going[row]]
        active, counts = active[going], counts[going]
        kept[active[row], column] = False
        newly = np.zeros((len(active), counts.max(initial=0), rank))
        newly[row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]] = basis[column]
        gram[active] -= newly.transpose(0, 2, 1) @ newly
        rows = residual[active]
        change = np.linalg.solve(gram[active], ((rows * kept[active]) @ basis)[..., None])[..., 0]
        rows -= change.astype(np.float32) @ basis.T
        residual[active] = rows
    lost = left_out > _MOST_REPLACED * length
    leverage = rank - np.trace(gram, axis1=1, axis2=2)
    return residual, lost, lost | ((left_out > _NARROW) & (leverage > _MOST_LEVERAGE))


class ClassicRule:
    """From the tenth period on, a sample over 3σ from the mean of the earlier periods is set to that mean."""

    def __init__(self, threshold: float = CLASSIC_THRESHOLD) -> None:
        self._threshold = threshold
        self._seen = 0
        self._origin = self._sum = self._squares = np.zeros(1)

    def __call__(self, rows: Floats) -> Ints:
        periods = rows.reshape(len(rows) // 2, -1)
        if not self._seen:
            self._origin = periods[0].copy()  # sums about the first period keep their digits
        values = periods - self._origin
        sums = self._sum + np.cumsum(values, axis=0)
        squares = self._squares + np.cumsum(values**2, axis=0)
        earlier = self._seen + np.arange(len(periods))[:, None]
        mean = (sums - values) / np.maximum(earlier, 1)
        variance = (squares - values**2 - earlier * mean**2) / np.maximum(earlier - 1, 1)
        spikes = (earlier >= CLASSIC_FIRST_PERIOD - 1) & (
            (values - mean) ** 2 > self._threshold**2 * variance
        )
        spikes &= values != mean
        periods[spikes] = (mean + self._origin)[spikes]
        self._seen, self._sum, self._squares = self._seen + len(periods), sums[-1], squares[-1]
        return np.flatnonzero(spikes)
