"""Methods to compare with (peers): DTW barycentre averaging, and square-root velocity function (SRVF) alignment.

They come from dtaidistance and fdasrsf. Both get the signals stretched evenly to one length, and match their ends.
"""

import contextlib
import functools
import io
import itertools
from collections.abc import Callable

import numpy as np

from experiments.toys.problems import Array, Signals

# From signals [S, N] on one even grid to their warps [S, N].
PeerMethod = Callable[[Array], Array]


def _standardised(rows: Array) -> Array:
    return (rows - rows.mean(1, keepdims=True)) / rows.std(1, keepdims=True)


def _dba(rows: Array, standardise: bool, window: float | None, penalty: float) -> Array:
    from dtaidistance import dtw, dtw_barycenter

    rows = np.ascontiguousarray(_standardised(rows) if standardise else rows / rows.std())
    options = {"window": window and max(1, round(window * rows.shape[1])), "penalty": penalty}
    medoid = dtw.distance_matrix_fast(rows, parallel=False, **options).sum(1).argmin()
    centre = np.asarray(dtw_barycenter.dba_loop(list(rows), rows[medoid].copy(), max_it=10, use_c=True, **options))
    paths = [np.transpose(dtw.warping_path_fast(row, centre, **options)) for row in rows]
    return np.array([np.bincount(own, theirs) / np.bincount(own) for own, theirs in paths])


def _srvf(rows: Array, stiffness: float) -> Array:
    import fdasrsf

    # Its cost grows with the square of the length, so longer signals get fewer rounds and a coarser search.
    rounds, slopes = (10, 7) if rows.shape[1] <= 100 else (5, 4) if rows.shape[1] <= 500 else (3, 3)
    grid = np.linspace(0, 1, rows.shape[1])
    warps = fdasrsf.fdawarp(_standardised(rows).T.copy(), grid)
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        warps.srsf_align(parallel=False, lam=stiffness, MaxItr=rounds, grid_dim=slopes)
    return np.array([np.interp(grid, warp, grid) for warp in warps.gam.T])


def dba_settings(length: int) -> dict[str, PeerMethod]:
    """The variants of DTW barycentre averaging to try (scaling, window and penalty), by their description."""
    settings: dict[str, PeerMethod] = {}
    for own, window, cost in itertools.product((True, False), (0.05, 0.1, 0.2, None), (0, 0.1, 0.3, 1)):
        values, reach = "standardised" if own else "as given", f"window {window:.0%}" if window else "no window"
        method = functools.partial(_dba, standardise=own, window=window, penalty=cost)
        settings[f"{values}, {reach}, penalty {cost}"] = method
    return settings


def srvf_settings(length: int) -> dict[str, PeerMethod]:
    """The variants of SRVF alignment to try, by their stiffness λ. Signals of over 500 points get only λ = 0."""
    stiffnesses = (0, 0.01, 0.1, 1, 10) if length <= 500 else (0,)
    return {f"λ = {each}": functools.partial(_srvf, stiffness=each) for each in stiffnesses}


def even_settings(length: int) -> dict[str, PeerMethod]:
    """The one variant of the baseline, which stretches every signal linearly onto a common axis of `length` points."""
    return {"": lambda rows: np.broadcast_to(np.arange(length, dtype=float), rows.shape)}


# Each peer's settings, the module that it needs, and the extra that installs that.
PEERS = {
    "No warping": (even_settings, "numpy", ""),
    "DBA": (dba_settings, "dtaidistance", "peers"),
    "SRVF": (srvf_settings, "fdasrsf", "srvf"),
}


def maps_of(signals: Signals, method: PeerMethod) -> dict[str, Array]:
    """Align the signals by a peer `method`, and return each one's warp [1, N] at its own positions."""
    grid = np.linspace(0, 1, max(len(x) for x, _ in signals.values()))
    shares = {name: (x - x[0]) / np.ptp(x) for name, (x, _) in signals.items()}
    maps = method(np.array([np.interp(grid, shares[name], y) for name, (_, y) in signals.items()]))
    return {name: np.interp(shares[name], grid, own)[None] for name, own in zip(signals, maps, strict=True)}
