"""Neural activity on a directed network, where `network[i, j]` is the weight of i on j."""

import numpy as np

from brainloom.arrays import Array, compiled
from brainloom.errors import InputError

LINEAR_STEP = 0.01  # s
_TIME_CONSTANT = 0.05  # s
_PULSE_OFF = 10.0  # s, the mean length of a pause
_PULSE_ON = 2.5  # s, the mean length of a pulse
_PULSE_HEIGHT = 0.3
_BACKGROUND = _PULSE_HEIGHT / 20  # SD of an unconnected region's activity between pulses

TANH_STEP = 0.1  # s
_UNITS = 50
_PARENT_DELAY = 4  # steps
_GAIN = 30.0
_OWN_WEIGHT = 0.5


def pulse_train(steps: int, regions: int, rng: np.random.Generator) -> Array:
    """Independent trains of 0 and 1 that start at 0, with geometric lengths (eq. 4.2)."""
    train = np.zeros((steps, regions))
    for region in range(regions):
        start = rng.geometric(LINEAR_STEP / _PULSE_OFF)
        while start < steps:
            stop = start + rng.geometric(LINEAR_STEP / _PULSE_ON)
            train[start:stop, region] = 1
            start = stop + rng.geometric(LINEAR_STEP / _PULSE_OFF)
    return train


@compiled()
def propagate(transition: Array, drive: Array, start: Array) -> Array:
    """Return the states [steps, regions] of `z[n] = transition @ z[n - 1] + drive[n]`."""
    states = np.empty_like(drive)
    previous = start
    for step in range(len(drive)):
        for row in range(len(start)):
            value = drive[step, row]
            for column in range(len(start)):
                value += transition[row, column] * previous[column]
            states[step, row] = value
        previous = states[step]
    return states


def linear_activity(network: Array, seconds: float, rng: np.random.Generator) -> Array:
    """`dz/dt = (network.T z - z + u) / 0.05 s` under pulses and white noise (eqs. 4.1 to 4.3)."""
    regions = len(network)
    steps = int(np.ceil(seconds / LINEAR_STEP)) + 1
    rate = LINEAR_STEP / _TIME_CONSTANT
    transition = np.eye(regions) + rate * (network.T - np.eye(regions))
    if np.abs(np.linalg.eigvals(transition)).max() >= 1:
        raise InputError("The network is unstable: its loops amplify. Lower its weights.")
    noise_sd = _BACKGROUND * np.sqrt(1 - (1 - rate) ** 2)
    noise = noise_sd * rng.standard_normal((steps, regions))
    drive = rate * _PULSE_HEIGHT * pulse_train(steps, regions, rng) + noise
    return propagate(transition, drive, np.zeros(regions))


def tanh_activity(network: Array, seconds: float, rng: np.random.Generator) -> Array:
    """The mean of each region's saturating macro-neurons (eq. 4.8), in units of the gain.

    A unit receives half its own region's mean from 0.1 s before, and half the weighted means of
    the parent regions from 0.4 s before. The halves give a weight its meaning in the linear model.
    """
    regions = len(network)
    steps = int(np.ceil(seconds / TANH_STEP)) + 1
    input_sd = rng.uniform(0, 30, (regions, _UNITS))
    means = np.zeros((steps + _PARENT_DELAY, regions))
    for step in range(_PARENT_DELAY, len(means)):
        parents = means[step - _PARENT_DELAY] @ network
        shared = _OWN_WEIGHT * means[step - 1] + (1 - _OWN_WEIGHT) * parents
        input_noise, output_noise = rng.standard_normal((2, regions, _UNITS))
        inputs = shared[:, None] + input_sd * input_noise
        units = _GAIN * np.tanh(inputs / _GAIN) + 0.3 * output_noise
        means[step] = units.mean(axis=1)
    return means[_PARENT_DELAY:] / _GAIN


def common_driver_network(driving: tuple[float, float]) -> Array:
    network = np.zeros((3, 3))
    network[0, 1:] = driving
    return network


def autoregressive(network: Array, frames: int, rng: np.random.Generator) -> Array:
    """`x[n + 1] = 0.8 x[n] + network.T x[n] + 0.2 w[n]`, from the steady state (eqs. 2.7-2.9)."""
    from scipy.linalg import solve_discrete_lyapunov

    regions = len(network)
    transition = 0.8 * np.eye(regions) + network.T
    steady = solve_discrete_lyapunov(transition, 0.04 * np.eye(regions))
    start = np.linalg.cholesky(steady) @ rng.standard_normal(regions)
    return propagate(transition, 0.2 * rng.standard_normal((frames, regions)), start)
