"""The rank-1 CNN, and the three published networks that it is compared with.

Each takes [trials, inputs, samples] and gives class scores. Filter lengths are set in seconds, so
that they mean the same at any sampling rate.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainloom.arrays import Array
from brainloom.errors import InputError

# The length of a filter that starts from the data. Adam's steps have one size, so it turns slowly.
_STIFFNESS = 4.0


def _samples(seconds: float, rate: float) -> int:
    return max(round(seconds * rate), 1)


def _require_length(name: str, output_length: int, samples: int, rate: float) -> None:
    if output_length < 1:
        raise InputError(
            f"Epochs of {samples / rate:.3g} s are too short for the filters of {name}. Lengthen "
            "the epochs, shorten decoding.filter_length, or leave that baseline out."
        )


def cosine_basis(length: int, terms: int) -> Tensor:
    """Return the first rows of the orthonormal DCT-II, as [terms, length]."""
    half_cycles = torch.arange(terms)[:, None]
    times = torch.arange(length) + 0.5
    basis = torch.cos(math.pi * half_cycles * times / length)
    return basis / basis.norm(dim=1, keepdim=True)


class _Correlation(torch.autograd.Function):
    """A correlation by FFT, with its own gradient.

    Autograd would go back through complex FFTs of full size, which takes twice as long.
    """

    @staticmethod
    def forward(context: Any, signals: Tensor, filters: Tensor) -> Tensor:
        samples = signals.shape[-1]
        length = filters.shape[-1]
        size = 16 * math.ceil(samples / 16)  # a length that transforms quickly
        spectra = torch.fft.rfft(signals, size)
        gains = torch.fft.rfft(filters, size)
        context.save_for_backward(spectra, gains)
        context.sizes = samples, length, size
        product = spectra * gains.conj_physical()
        return torch.fft.irfft(product, size)[..., : samples - length + 1]

    @staticmethod
    def backward(context: Any, output_gradient: Tensor) -> tuple[Tensor, Tensor]:
        spectra, gains = context.saved_tensors
        samples, length, size = context.sizes
        gradient_spectra = torch.fft.rfft(output_gradient, size)
        filter_spectra = (spectra * gradient_spectra.conj()).reshape(-1, *gains.shape).sum(dim=0)
        signal_gradient = torch.fft.irfft(gradient_spectra * gains, size)[..., :samples]
        return signal_gradient, torch.fft.irfft(filter_spectra, size)[..., :length]


def correlate(signals: Tensor, filters: Tensor) -> Tensor:
    """Correlate each row with its own filter, without padding. The FFT suits long filters."""
    return _Correlation.apply(signals, filters)


def _mixed(weights: Tensor, signals: Tensor) -> Tensor:
    """Return `weights @ signals`, without the transposed copy of the batch that matmul makes."""
    return torch.bmm(weights.expand(len(signals), -1, -1), signals)


def _uniform(*shape: int) -> nn.Parameter:
    """Draw weights within ±1 / sqrt(inputs), as torch does for its own layers."""
    bound = math.prod(shape[1:]) ** -0.5
    return nn.Parameter(torch.empty(shape).uniform_(-bound, bound))


class Network(nn.Module):
    """A classifier that knows its cost.

    `multiplications` counts those of the linear layers for one epoch, layer by layer as published.

    `fewest_multiplications` is the count once successive linear layers are merged or reordered.
    """

    multiplications: int
    fewest_multiplications: int

    def constrain(self) -> None:
        """Project the weights onto their constraints after a step."""

    def member_scores(self, signals: Tensor, members: int) -> Tensor:
        """Return the scores [trials, classes, 1], as most networks train as a single member."""
        return self(signals)[:, :, None]

    def join_members(self, members: int) -> None:
        """Make `forward` give the mean of the members' scores."""


class Rank1Net(Network):
    """The CNN of Sedlar (2022), chapter 8, on the harmonic coefficients of `channels` sensors.

    With a `power_length`, each filter also gives its log power in windows of about that length.
    """

    basis: Tensor

    def __init__(
        self,
        inputs: int,
        samples: int,
        rate: float,
        classes: int,
        *,
        channels: int,
        filters: int,
        filter_length: float,
        max_frequency: float,
        pool_length: float,
        power_length: float = 0.0,
    ) -> None:
        super().__init__()
        length = _samples(filter_length, rate)
        output_length = samples - length + 1
        _require_length("the rank-1 CNN", output_length, samples, rate)
        # Term f makes f half cycles in the filter's length.
        last_term = int(2 * max_frequency * length / rate + 1e-9)
        terms = min(last_term + 1, length)
        self.pool = min(_samples(pool_length, rate), output_length)
        self.windows = max(output_length // _samples(power_length, rate), 1) if power_length else 0
        features = filters * (output_length // self.pool + self.windows)
        self.register_buffer("basis", cosine_basis(length, terms), persistent=False)
        self.spatial = _uniform(filters, inputs)
        self.temporal = _uniform(filters, terms)
        self.bias = nn.Parameter(torch.zeros(filters, 1))
        self.norm = nn.BatchNorm1d(filters, affine=False)
        if self.windows:
            self.power_norm = nn.BatchNorm1d(filters, affine=False)
        self.dropout = nn.Dropout(0.5)
        self.classify = nn.Linear(features, classes)

        later = filters * length * output_length + features * classes
        if self.windows:
            later += filters * output_length  # the squares
        projecting_and_mixing = inputs * (channels + filters) * samples
        mixing_directly = filters * channels * samples
        building_filters = filters * length * terms
        self.multiplications = projecting_and_mixing + building_filters + later
        self.fewest_multiplications = min(projecting_and_mixing, mixing_directly) + later

    def _features(self, signals: Tensor) -> Tensor:
        """Return each filter's pooled peaks and log powers, as [trials, filters, features]."""
        sources = _mixed(self.spatial, signals)
        matches = correlate(sources, self.temporal @ self.basis)
        # Pooling before the bias and the rectifier gives the same result, from fewer values.
        pooled = functional.max_pool1d(matches, self.pool)
        features = self.norm(functional.relu(pooled + self.bias))
        if self.windows:
            width = matches.shape[2] // self.windows
            whole_windows = matches[..., -width * self.windows :]
            pieces = whole_windows.unflatten(2, (self.windows, width))
            power = pieces.square().mean(dim=3)
            log_power = (power + 1e-6).log()
            features = torch.cat([features, self.power_norm(log_power)], dim=2)
        return self.dropout(features)

    @torch.no_grad()
    def start_from(self, rows: Array, spatial: Array, slopes: Array) -> None:
        """Set the filters `rows` to these spatial weights and a flat passband.

        The classes then read only their power, with the `slopes` [classes, rows].
        """
        self.spatial[rows] = _STIFFNESS * torch.as_tensor(spatial, dtype=self.spatial.dtype)
        impulse = self.basis[:, self.basis.shape[1] // 2]
        self.temporal[rows] = _STIFFNESS * impulse / impulse.norm()
        weights = self.classify.weight.unflatten(1, (len(self.spatial), -1))
        weights[:, rows] = 0
        first = torch.as_tensor(slopes, dtype=weights.dtype)[..., None]
        weights[:, rows, -self.windows :] = first / self.windows

    def forward(self, signals: Tensor) -> Tensor:
        return self.classify(self._features(signals).flatten(1))

    def member_scores(self, signals: Tensor, members: int) -> Tensor:
        """Return the scores [trials, classes, members] of that many smaller networks.

        The filters are dealt out to the members in turn.
        """
        features = self._features(signals)
        weights = self.classify.weight.unflatten(1, features.shape[1:])
        owners = torch.arange(features.shape[1], device=signals.device) % members
        belongs = owners[:, None] == torch.arange(members, device=signals.device)
        filter_scores = torch.einsum("bkt,ckt->bck", features, weights)
        return filter_scores @ belongs.to(features.dtype) + self.classify.bias[:, None]

    @torch.no_grad()
    def join_members(self, members: int) -> None:
        self.classify.weight /= members


class EEGNet(Network):
    """EEGNet-8,2 (Lawhern et al. 2018).

    The spatial filters come before the temporal ones here. Both are linear, and the batch norm
    between them is absorbed by the next one, so the network computes the same functions.
    """

    def __init__(self, inputs: int, samples: int, rate: float, classes: int) -> None:
        super().__init__()
        length = _samples(0.5, rate)
        pool = _samples(1 / 32, rate)
        second = _samples(0.5, rate / pool)
        pooled_length = samples // pool
        _require_length("EEGNet", pooled_length // 8, samples, rate)
        self.temporal = _uniform(8, length)
        self.spatial = _uniform(16, inputs)
        self.first = nn.Sequential(
            nn.BatchNorm1d(16), nn.ELU(), nn.AvgPool1d(pool), nn.Dropout(0.25)
        )
        self.depthwise = _uniform(16, second)
        self.pointwise = _uniform(16, 16)
        self.second = nn.Sequential(nn.BatchNorm1d(16), nn.ELU(), nn.AvgPool1d(8), nn.Dropout(0.25))
        self.classify = nn.Linear(16 * (pooled_length // 8), classes)
        later = 16 * (
            inputs * samples + pooled_length * (second + 16) + pooled_length // 8 * classes
        )
        self.multiplications = 8 * length * inputs * samples + later
        self.fewest_multiplications = 16 * length * samples + later

    def forward(self, signals: Tensor) -> Tensor:
        filters = self.temporal.repeat_interleave(2, dim=0)
        sources = _mixed(self.spatial, signals)
        hidden = self.first(self._same(sources, filters))
        hidden = self.second(self.pointwise @ self._same(hidden, self.depthwise))
        return self.classify(hidden.flatten(1))

    @staticmethod
    def _same(signals: Tensor, filters: Tensor) -> Tensor:
        """Correlate with zero padding, so that the output is as long as the input."""
        length = filters.shape[1]
        padded = functional.pad(signals, ((length - 1) // 2, length // 2))
        return correlate(padded, filters)

    def constrain(self) -> None:
        self.spatial.renorm_(2, 0, 1.0)
        self.classify.weight.renorm_(2, 0, 0.25)


class _SplitConvolution(nn.Module):
    """Temporal filters, then spatial filters over all their outputs, applied as one kernel."""

    def __init__(self, inputs: int, filters: int, length: int) -> None:
        super().__init__()
        self.temporal = _uniform(filters, length)
        self.spatial = _uniform(filters, inputs, filters)
        self.cost = filters * inputs * (length + filters)
        self.merged_cost = filters * inputs * length

    def forward(self, signals: Tensor) -> Tensor:
        return functional.conv1d(signals, self.spatial @ self.temporal)


class ShallowConvNet(Network):
    """Schirrmeister et al. (2017): filters, squaring, mean pooling and a logarithm."""

    def __init__(self, inputs: int, samples: int, rate: float, classes: int) -> None:
        super().__init__()
        length = _samples(0.1, rate)
        pool = _samples(0.3, rate)
        stride = _samples(0.06, rate)
        output_length = samples - length + 1
        windows = (output_length - pool) // stride + 1
        _require_length("ShallowConvNet", windows, samples, rate)
        self.filter = _SplitConvolution(inputs, 40, length)
        self.norm = nn.BatchNorm1d(40)
        self.pool = nn.AvgPool1d(pool, stride)
        self.dropout = nn.Dropout(0.5)
        self.classify = nn.Linear(40 * windows, classes)
        self.multiplications = self.filter.cost * output_length + 40 * windows * classes
        self.fewest_multiplications = (
            self.filter.merged_cost * output_length + 40 * windows * classes
        )

    def forward(self, signals: Tensor) -> Tensor:
        filtered = self.norm(self.filter(signals))
        power = self.pool(filtered.square())
        log_power = power.clamp(min=1e-6).log()
        return self.classify(self.dropout(log_power).flatten(1))


class DeepConvNet(Network):
    """Schirrmeister et al. (2017): four blocks, with the 5 taps and pooling by 2 of low rates."""

    def __init__(self, inputs: int, samples: int, rate: float, classes: int) -> None:
        super().__init__()
        # Short epochs get shorter kernels, so that all four blocks fit.
        length = min(5, (samples - 16) // 15 + 1)
        _require_length("DeepConvNet", length, samples, rate)
        first = _SplitConvolution(inputs, 25, length)
        layers: list[nn.Module] = [first, nn.BatchNorm1d(25), nn.MaxPool1d(2), nn.ELU()]
        output_length = (samples - length + 1) // 2
        later = 0
        for width in (50, 100, 200):
            layers += [nn.Dropout(0.5), nn.Conv1d(width // 2, width, length, bias=False)]
            layers += [nn.BatchNorm1d(width), nn.MaxPool1d(2), nn.ELU()]
            later += width // 2 * width * length * (output_length - length + 1)
            output_length = (output_length - length + 1) // 2
        self.layers = nn.Sequential(*layers, nn.Flatten(), nn.Linear(200 * output_length, classes))
        later += 200 * output_length * classes
        self.multiplications = first.cost * (samples - length + 1) + later
        self.fewest_multiplications = first.merged_cost * (samples - length + 1) + later

    def forward(self, signals: Tensor) -> Tensor:
        return self.layers(signals)


NETWORKS: dict[str, type[Network]] = {
    "rank1": Rank1Net,
    "eegnet": EEGNet,
    "shallow": ShallowConvNet,
    "deep": DeepConvNet,
}
