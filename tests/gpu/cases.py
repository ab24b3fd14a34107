"""Each case prepares its input, and returns a function from a device's name to numbers."""

from functools import cache, partial

import numpy as np
from scipy.spatial.transform import Rotation

from brainloom.arrays import seeded
from brainloom.cryoem import capsids
from brainloom.cryoem.basis import Basis
from brainloom.cryoem.optics import NO_CTF, euler_angles
from brainloom.cryoem.preparation import Particles, Preparation, plan_rings
from brainloom.cryoem.reconstruction import Options, reconstruct
from brainloom.cryoem.simulation import Capsids, Grid, form_images
from brainloom.dmri.learned import examples
from brainloom.dmri.learned.design import Design
from brainloom.dmri.learned.inference import predict
from brainloom.dmri.learned.self_training import fit_completer
from brainloom.dmri.learned.training import fit_network
from brainloom.dmri.response_estimation import estimate_responses
from brainloom.dmri.scan import Scan
from brainloom.dmri.simulation import signal, tissue
from brainloom.learning.modules import choose_device
from brainloom.meeg import training as decoding

TABLE = signal.protocol([1000, 2000], [15, 15], 3)
NETWORKS = {
    "completion": Design.of("fodf", TABLE, network="completion", patch=True),
    "U-net": Design.of("fodf", TABLE, small=True),
    "NODDI": Design.of("noddi", TABLE),
    "tissue": Design.of("tissue", TABLE),
}
RANK1 = {"channels": 16, "filters": 5, "filter_length": 0.25, "max_frequency": 30.0}
RANK1 |= {"pool_length": 0.25, "power_length": 0.5}


@cache
def phantom():
    rng = seeded(0, "phantom")
    anatomy, mask = tissue.phantom(12, rng)
    clean = signal.compartment_signal(anatomy, TABLE)
    scan = Scan(signal.rician(clean, 1 / 20, rng), TABLE, mask, np.eye(4))
    return scan, estimate_responses(clean, TABLE)


@cache
def trainer(network):
    scan, responses = phantom()
    design = NETWORKS[network]
    options = {"epochs": 2, "samples": 2048}
    if network == "completion":
        return partial(fit_completer, design, [scan], **options)
    training, validation = (
        list(examples.simulated(design, TABLE, responses, 20, 400, seeded(0, part)))
        for part in ("training", "validation")
    )
    return partial(fit_network, design, training, validation, **options)


def diffusion_training(network):
    fit = trainer(network)
    return lambda device: fit(device=choose_device(device))[1].validation


def diffusion_inference(network):
    model = trainer(network)()[0]
    return lambda device: predict(model, *phantom(), device=choose_device(device))


@cache
def trials():
    """Two classes, one of which has a rhythm of 10 Hz in one input."""
    labels = np.arange(96) % 2
    signals = seeded(0, "trials").standard_normal((96, 16, 200)).astype(np.float32)
    signals[labels == 1, 3] += np.sin(2 * np.pi * 10 * np.arange(200) / 100)
    return signals, labels


def fit_decoder(model, device):
    options = RANK1 if model == "rank1" else None
    settings = {"seed": 0, "max_epochs": 2, "learning_rate": 1e-3, "options": options}
    return decoding.fit_network(model, *trials(), None, 100.0, device=device, **settings)


def decoder_training(model):
    return lambda device: fit_decoder(model, device).settings["curves"]["validation"]


def decoder_inference(model):
    decoder = fit_decoder(model, "cpu")
    return lambda device: decoding.network_probabilities(decoder, trials()[0], device)


def reconstruction(posed):
    rng = seeded(0, "capsids")
    count = 96
    grid = Grid(32, 10.0)
    points, masses = capsids.assembled(*capsids.invented_unit(120.0, "I", rng), "I")
    rotations = Rotation.from_quat(rng.standard_normal((count, 4)))
    optics = np.tile(NO_CTF, (count, 1))
    origins = np.zeros((count, 2))
    spectra = Capsids(points, masses, grid, 0.65, 0.25).spectra(rotations, rng)
    clean = form_images(spectra, grid, optics, origins)
    images = clean / clean.std() + rng.standard_normal(clean.shape)

    basis = Basis("I", 128.0, 20, 8)
    covariance_basis = Basis("I", 128.0, 6, 4)
    rings, reach = plan_rings(basis, grid.pixel_size, optics, 0.0)
    stage = Preparation(rings, reach, grid.box, grid.pixel_size, True)
    samples = stage.samples(stage.cropped(stage.normalised(images)[0], origins))
    whitening = np.sqrt(rings.areas / stage.noise_power()).astype(np.float32)
    samples = (samples * whitening[:, None]).astype(np.complex64)
    gains = np.tile(whitening / grid.pixel_size, (count, 1))
    angles = np.degrees(euler_angles(rotations)) if posed else None
    particles = Particles(rings, samples, np.arange(count), gains, optics, angles)
    options = Options(starts=2, iterations=10, modes=False)

    def work(device):
        result = reconstruct(
            particles, basis, covariance_basis, options, device=choose_device(device)
        )
        # Without poses the hand is arbitrary, and radial profiles do not depend on it.
        radii = np.linspace(0, 128, 33)
        return np.stack([result.model.radial_mean(radii), result.model.radial_deviation(radii)])

    return work


# With the relative difference from the CPU that each may show. Training adds up its rounding
# errors, and dropout draws other numbers on a GPU.
CASES = {
    **{f"train {name}": (partial(diffusion_training, name), 5e-2) for name in NETWORKS},
    **{f"apply {name}": (partial(diffusion_inference, name), 1e-3) for name in NETWORKS},
    **{f"train {name}": (partial(decoder_training, name), 1e-1) for name in ("rank1", "eegnet")},
    **{f"apply {name}": (partial(decoder_inference, name), 1e-3) for name in ("rank1", "eegnet")},
    "cryo-EM with poses": (partial(reconstruction, True), 1e-2),
    "cryo-EM without poses": (partial(reconstruction, False), 5e-2),
}
