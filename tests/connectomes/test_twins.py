import numpy as np
import pandas as pd
import pytest

from brainloom import fmri, stats, topology
from brainloom.areas.connectomes.settings import TwinsSettings
from brainloom.areas.connectomes.twins import twin_sample
from brainloom.errors import DataWarning, InputError
from brainloom.fmri.cosine import cosine_degree
from brainloom.io.participants import read_participants
from brainloom.stats.edges import edges_by_region
from brainloom.stats.twins import Twins
from tests.connectomes.cohorts import twin_networks
from tests.support import smooth_series

SETTINGS = TwinsSettings()


def double_entry(one, other):
    return np.corrcoef([*one, *other], [*other, *one])[0, 1]


def test_bmi_correlations_match_a_direct_calculation(data):
    table = pd.read_csv(data / "twins/australian_twins/twinData.csv").dropna(
        subset=["bmi1", "bmi2"]
    )
    identical = table.zygosity.str.startswith("MZ")
    found = stats.twin_correlations(table.bmi1, table.bmi2, identical)
    mz, dz = (double_entry(part.bmi1, part.bmi2) for part in (table[identical], table[~identical]))
    assert (found.mz, found.dz, found.falconer) == pytest.approx((mz, dz, 2 * (mz - dz)), 1e-12)


def test_twin_order_changes_nothing(rng):
    first, second, identical = twin_networks(rng, 9, 8, 10, 0.3)
    swap = (rng.random(17) < 0.5)[:, None, None]
    swapped = np.where(swap, second, first), np.where(swap, first, second)
    one, other = (stats.twin_correlations(*p, identical) for p in ((first, second), swapped))
    np.testing.assert_allclose(one.falconer, other.falconer, atol=1e-12)
    one, other = (topology.compare_twins(*p, identical, 199) for p in ((first, second), swapped))
    assert one.p_values == other.p_values


@pytest.mark.parametrize("planted", [0, 0.3, 0.7])
def test_planted_heritability_is_recovered(rng, planted):
    found = stats.twin_correlations(*twin_networks(rng, 1000, 1000, 20, planted))
    assert np.nanmean(found.falconer) == pytest.approx(planted, abs=0.03)
    assert np.nanmean(found.mz) == pytest.approx(planted + 0.2, abs=0.02)
    assert np.nanmin(found.heritability) >= 0 and np.isnan(found.mz.diagonal()).all()


def test_covariates_are_regressed_out(rng):
    age = np.tile(rng.standard_normal((40, 1)), (2, 1, 1))
    traits = 5 * age + rng.standard_normal((2, 40, 1))
    identical = np.arange(40) < 20
    left = traits - np.polyval(np.polyfit(age.ravel(), traits.ravel(), 1), age)
    found = stats.twin_correlations(*traits, identical, covariates=age)
    assert found.mz[0] == pytest.approx(double_entry(*left[:, :20, 0]))


def test_the_tests_find_a_heritable_hub(rng):
    strong, weak = (twin_networks(rng, 80, 80, 8, h, 0.1) for h in (0.85, 0))
    source, target = np.triu_indices(8, 1)
    edges = [
        np.where(source == 0, s[:, source, target], w[:, source, target])
        for s, w in zip(strong[:2], weak)
    ]
    twins = Twins(*edges, strong[2])
    shuffles = twins.shuffles(499, rng)
    np.testing.assert_array_equal(twins.test_traits(shuffles).familywise <= 0.05, source == 0)
    hubs = twins.test_means(edges_by_region(8), shuffles)
    assert hubs.observed[0] == pytest.approx(twins.observed().falconer[:7].mean())
    assert hubs.familywise[0] == 1 / 500 and hubs.observed.argmax() == 0
    assert topology.compare_twins(*strong, 199).p_betti1 == 1 / 200


def test_cosine_connectivity_is_the_correlation_of_least_squares_fits(rng):
    assert cosine_degree(1200, 0.72, 0.069) == 119
    series = smooth_series(rng, 200, 5)
    basis = np.cos(np.pi * np.outer((np.arange(200) + 0.5) / 200, np.arange(41)))
    for kept in (np.ones(200, bool), np.arange(200) % 7 > 0):
        fits = basis[kept] @ np.linalg.lstsq(basis[kept], series[kept])[0]
        found = fmri.cosine_connectivity(np.where(kept[:, None], series, np.nan), 2, 0.05)
        np.testing.assert_allclose(found, np.corrcoef(fits.T), atol=1e-9)
    twice = np.vstack([series, 7 + 3 * series])
    pooled = fmri.cosine_connectivity(twice, 2, 0.05, runs=np.arange(400) // 200)
    np.testing.assert_allclose(pooled, fmri.cosine_connectivity(series, 2, 0.05))


@pytest.fixture
def hcp(tmp_path):
    rows = ["Subject,Age_in_Yrs,HasGT,ZygositySR,ZygosityGT,Family_ID,Mother_ID,Father_ID"]
    kinds = ["MZ,MZ", "MZ, ", "NotMZ,MZ", "NotMZ,DZ", "NotMZ, ", "MZ,DZ"]
    for number, kind in enumerate(kinds, 1):
        home = f"5{number}_8{number},5{number},8{number}"
        rows += [f"{number}0{twin},{20 + number},true,{kind},{home}" for twin in (1, 2)]
    rows.append("103,30,true,NotTwin, ,51_81,51,81")
    (tmp_path / "restricted.csv").write_text("\n".join(rows))
    return read_participants(tmp_path / "restricted.csv")


def test_hcps_table_gives_the_pairs(hcp):
    found = twin_sample(hcp, hcp.labels[::-1], TwinsSettings(covariates=["Age_in_Yrs"]))
    pairs = dict(zip(zip(found.first, found.second), found.monozygotic))
    assert pairs == {(f"{n}01", f"{n}02"): n <= 3 for n in range(1, 7)}
    assert found.others == ["103"]
    assert found.covariates[1, :, 0].tolist() == [20 + int(name[0]) for name in found.second]


def test_a_twin_without_a_co_twin(hcp):
    with pytest.raises(InputError, match="no co-twin .* sub-102.*incomplete_pairs"):
        twin_sample(hcp, hcp.labels[1:], SETTINGS)
    with pytest.warns(DataWarning, match="sub-102"), pytest.raises(InputError, match="2 MZ and 3"):
        twin_sample(hcp, hcp.labels[1:], TwinsSettings(incomplete_pairs="omit"))
    with pytest.warns(DataWarning, match="quality rule.*sub-402"), pytest.raises(InputError):
        twin_sample(hcp, hcp.labels, SETTINGS, dropped={"401"})
