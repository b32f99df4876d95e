"""Many roots of rising functions at once. A function takes places, and the indices they are for.

These loops are in NumPy, whose many small steps take a fifth of torch's time.
"""

from collections.abc import Callable

import numpy as np

Array = np.ndarray
Rising = Callable[[Array, Array], Array]

GROWTH = 4.0  # of a step that has not yet passed the root
NEAR = 7.0  # a search goes beyond this only after it has looked here
LOCAL = 0.2  # a longer secant may be far steeper than the function is here
MOST_STEPS = 200
ROUNDING, LIMIT = 1e-15, 1e-6  # relative: of a few operations, and of a distance to a limit


def dekker(rise: Rising, x: Array, slope: Array, tolerance: float, furthest: float) -> Array:
    """Secant steps from x and a guess of the slope, with bisection where they fail (Dekker, 1969).

    Where the function jumps over zero it gives that place, and beyond `furthest` infinity.
    """
    found, at = x.copy(), np.arange(len(x))
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    value, before, earlier = rise(x, at), high, high
    for _ in range(MOST_STEPS):
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        move = np.where(value == 0, 0, -value / slope)
        is_close = (np.abs(move) <= tolerance) & (
            (before < LOCAL) | np.isinf(before) | (value == 0)
        )
        is_lost = (np.abs(x) >= furthest) & (value * x < 0)
        found[at] = np.where(is_close, x + move, np.where(is_lost, np.inf * x, x))
        left = np.flatnonzero(~(is_close | is_lost | (high - low <= tolerance)))
        if not len(left):
            break
        if len(left) < len(at):
            state = at, x, value, move, low, high, before, earlier
            at, x, value, move, low, high, before, earlier = (one[left] for one in state)
        moved, limit = x + move, np.maximum(NEAR, GROWTH * np.abs(x) * (np.abs(x) >= NEAR))
        limit, is_inside = np.minimum(limit, furthest), (low < moved) & (moved < high)
        outwards = np.where(is_inside, moved, -np.inf * value).clip(-limit, limit)
        inwards = np.where(is_inside & (np.abs(move) < earlier / 2), moved, (low + high) / 2)
        moved = np.where(np.isfinite(high - low), inwards, outwards)
        there = rise(moved, at)
        slope = (there - value) / (moved - x)
        slope[~((slope > 0) & (slope < np.inf))] = 0
        x, value, before, earlier = moved, there, np.abs(moved - x), before
    return found


def exponential_roots(
    rise: Callable[[Array], Array], behind: Array, ahead: Array, target: Array, tolerance: float
) -> tuple[Array, Array]:
    """Where a + b (exp(c x) - 1) / c through the values at -1, 0 and 1 meets the target, as in
    Ridders's (1979) method, and the logarithm of its slope. Normal and log-normal noise have this
    form. A root is infinite where there is none, and NaN unless a fourth value agrees.
    """
    middle = rise(np.zeros(len(ahead)))
    up, down, rounding = ahead - middle, middle - behind, ROUNDING * np.abs(middle)
    slopes, bends = (up + down) / 2, np.zeros(())
    roots = (target - middle) / slopes
    if (is_bent := np.abs(up - down) > rounding + ROUNDING * slopes).any():
        bends = np.where(is_bent, np.log(up / down), 0)
        slopes = np.where(is_bent, up * bends / np.expm1(bends), slopes)
        shares = (target - middle) * bends / slopes
        # Next to the curve's own limit, too few digits are left to tell.
        logs = np.where(np.abs(1 + shares) > LIMIT, np.log1p(shares.clip(min=-1)), np.nan)
        roots = np.where(is_bent, logs / bends, roots)
    tried = np.nan_to_num(roots).clip(-NEAR, NEAR)
    # Any function would agree next to the three places.
    tried += LOCAL * (np.abs(tried - tried.round().clip(-1, 1)) < LOCAL / 2)
    grown = np.where(is_bent, np.expm1(bends * tried) / bends, tried) if is_bent.any() else tried
    misses = np.abs(rise(tried) - middle - slopes * grown)
    agrees = misses < tolerance * slopes * (1 + bends * grown) + NEAR * rounding
    logs = np.where(np.isfinite(roots), np.log(slopes) + bends * roots, np.inf)
    return np.where(agrees & (slopes > NEAR * rounding), roots, np.nan), logs


def bisect(is_past: Rising, x: Array, step: Array, tolerance: Array, furthest: Array) -> Array:
    """Where `is_past` turns true: an exponential search from x, and then bisection."""
    found, at = x.copy(), np.arange(len(x))
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    while len(at):
        past = is_past(x, at)
        low, high = np.where(past, low, x), np.where(past, x, high)
        middle = (low + high) / 2
        is_done = high - low <= tolerance + np.spacing(2 * np.abs(x))  # a step of it may round up
        if (is_open := np.isinf(middle)).any():
            is_done |= is_open & (x * np.sign(middle) >= furthest)
            x = np.where(is_open, (x + step * np.sign(middle)).clip(-furthest, furthest), middle)
            step = GROWTH**2 * step
        else:
            x = middle
        if is_done.any():
            found[at[is_done]], left = middle[is_done], np.flatnonzero(~is_done)
            state = at, x, step, low, high, tolerance, furthest
            at, x, step, low, high, tolerance, furthest = (one[left] for one in state)
    return found
