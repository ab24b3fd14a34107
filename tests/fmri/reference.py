"""Prediction correlation straight from the thesis's equations, one pair and length at a time."""

import numpy as np
from scipy.optimize import nnls


def lagged_design(segments, lags):
    """Each segment with its own past of zeros."""
    padded = [np.concatenate([np.zeros(lags - 1), segment]) for segment in segments]
    windows = [np.lib.stride_tricks.sliding_window_view(one, lags)[:, ::-1] for one in padded]
    return np.concatenate(windows)


def information(error, frames, taps, criterion):
    if criterion == "bic":
        return frames * np.log(error / frames) + taps * np.log(frames)
    fit = frames * np.log(2 * np.pi * error / (frames - taps))
    if frames / taps >= 40:
        return fit + frames + taps
    return fit + (frames**2 + taps**2 - frames + taps) / (frames - taps - 1)


def one_pair(design, target, nonnegative=True, criterion="aic"):
    best = (np.inf, None, 0)
    for length in range(1, design.shape[1] + 1):
        part = design[:, :length]
        taps = nnls(part, target)[0] if nonnegative else np.linalg.lstsq(part, target)[0]
        prediction = part @ taps
        score = information(np.sum((target - prediction) ** 2), len(target), length, criterion)
        if score < best[0]:
            best = (score, prediction, length)
    _, prediction, length = best
    return (np.corrcoef(prediction, target)[0, 1] if prediction.any() else 0.0), length


def every_pair(segments, lags, nonnegative=True, criterion="aic"):
    """`segments` are the gap-free stretches [frames, regions], already demeaned."""
    targets = np.concatenate(segments)
    regions = targets.shape[1]
    strength = np.zeros((regions, regions))
    duration = np.zeros((regions, regions), int)
    for i in range(regions):
        design = lagged_design([segment[:, i] for segment in segments], lags)
        for j in set(range(regions)) - {i}:
            strength[i, j], duration[i, j] = one_pair(design, targets[:, j], nonnegative, criterion)
    return strength, duration
