import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma

from brainloom import fmri
from brainloom.errors import InputError
from brainloom.fmri.simulation import bold, neural, vascular
from tests.support import brainloom, matrix


def test_balloon_equals_scipys_integration():
    time = np.arange(0, 30, 0.1)
    drive = 0.8 * np.exp(-((time - 4) ** 2))

    def rates(t, state):
        s, f, v, q = state
        ds = 0.5 * np.interp(t, time, drive) - s / 1.5394 - (f - 1) / 2.4831
        return ds, s, (f - v**3.03) / 0.98, (f * (1 - 0.66 ** (1 / f)) / 0.34 - v**2.03 * q) / 0.98

    _, _, v, q = solve_ivp(rates, (0, 30), [0, 1, 1, 1], t_eval=time, rtol=1e-9, max_step=0.1).y
    expected = 2 * (7 * 0.34 * (1 - q) + 2 * (1 - q / v) + 0.48 * (1 - v))
    assert expected.max() > 1
    np.testing.assert_allclose(vascular.balloon(drive[:, None], 0.1)[:, 0], expected, atol=2e-3)


def test_double_gamma_impulse_response():
    impulse = np.zeros((300, 1))
    impulse[0] = 1
    time = 0.1 * np.arange(300)
    expected = gamma.pdf(time, 6) - gamma.pdf(time, 16) / 6
    response = vascular.double_gamma(impulse, 0.1)[:, 0]
    np.testing.assert_allclose(response / response.max(), expected / expected.max(), atol=1e-10)


def test_linear_means_follow_the_steady_state(rng):
    """Pulses of 0.3 are on for 2.5 s in every 12.5."""
    activity = neural.linear_activity(np.array([[0, 0.5], [0, 0]]), 20000, rng)
    np.testing.assert_allclose(activity.mean(axis=0), [0.06, 0.09], rtol=0.08)


def test_tanh_parents_act_four_steps_later(rng):
    parent, child = neural.tanh_activity(np.array([[0, 0.9], [0, 0]]), 1500, rng).T
    lags = range(-8, 9)
    assert lags[np.argmax([np.corrcoef(np.roll(parent, k), child)[0, 1] for k in lags])] == 4


def test_common_driver_starts_in_its_steady_state(rng):
    network = neural.common_driver_network((0.4, 0.1))
    first = np.array([neural.autoregressive(network, 1, rng)[0] for _ in range(1500)])
    long = neural.autoregressive(network, 200_000, rng)
    assert first[:, 0].var() == pytest.approx(0.04 / 0.36, rel=0.1)
    np.testing.assert_allclose(first.var(axis=0), long.var(axis=0), rtol=0.12)


@pytest.mark.parametrize("vascular_model", ["balloon", "double_gamma"])
@pytest.mark.parametrize("neural_model", ["linear", "tanh"])
def test_every_pairing_carries_the_network(rng, neural_model, vascular_model):
    network = np.zeros((4, 4))
    network[2, 0] = 0.7
    series = bold.simulate_bold(
        network, 900, 2.0, rng, neural_model=neural_model, vascular_model=vascular_model
    )
    strength = fmri.prediction_correlation(series, 4).strength
    assert strength[2, 0] > 0.35
    assert strength[1, 3] < 0.2


def test_an_unstable_network_is_refused(rng):
    with pytest.raises(InputError, match="unstable"):
        neural.linear_activity(np.array([[0, 1.5], [1.5, 0]]), 10, rng)


def test_the_command_writes_a_dataset_that_does_not_depend_on_the_cohort(tmp_path):
    network = tmp_path / "network.csv"
    network.write_text(",V1,MT\nV1,0,0.5\nMT,0,0\n")
    for count in (1, 2):
        settings = (f"network={network}", f"subjects={count}", "frames=60", "neural=tanh")
        brainloom(
            "simulate", tmp_path / str(count), "--set", *(f"simulation.bold.{s}" for s in settings)
        )
    name = "sub-001/func/sub-001_task-rest_run-1_timeseries.tsv"
    assert (tmp_path / "1" / name).read_text() == (tmp_path / "2" / name).read_text()
    assert matrix(tmp_path / "2/truth/group_task-rest_network.tsv").loc["V1", "MT"] == 0.5
    assert "2 files of 2 participants" in brainloom("check", tmp_path / "2")
