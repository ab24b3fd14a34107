import zipfile

import numpy as np
import pytest

from brainloom.errors import InputError
from brainloom.io.models import Checkpoint, load_model, save_model

WEIGHTS = {"a/b": np.arange(6.0).reshape(2, 3), "step": np.array(3), "none": np.zeros((0, 2))}


def test_equal_content_gives_equal_bytes_that_numpy_reads(tmp_path):
    one = tmp_path / "1.npz"
    two = tmp_path / "2.npz"
    save_model(one, "net", {"x": (1, 2), "y": "é"}, WEIGHTS)
    reordered = {key: np.array(WEIGHTS[key], order="F") for key in reversed(WEIGHTS)}
    save_model(two, "net", {"y": "é", "x": np.array([1, 2])}, reordered)
    assert one.read_bytes() == two.read_bytes()
    model = load_model(one, "net")
    assert model.settings == {"x": [1, 2], "y": "é"}
    for key, value in WEIGHTS.items():
        assert np.array_equal(model.weights[key], value) and np.array_equal(
            np.load(one)[key], value
        )


def test_other_kinds_newer_versions_and_pickles_are_refused(tmp_path):
    path = tmp_path / "model.npz"
    save_model(path, "net", {}, WEIGHTS, version=2)
    with pytest.raises(InputError, match="kind 'net'"):
        load_model(path, "atoms", 2)
    with pytest.raises(InputError, match="Upgrade"):
        load_model(path, "net")
    with zipfile.ZipFile(path) as archive:
        header = archive.read("brainloom.json")
    np.savez(path, **dict.fromkeys(WEIGHTS, np.array([{}])))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("brainloom.json", header)
    with pytest.raises(InputError, match="allow_pickle"):
        load_model(path, "net", 2)
    np.savez(path, a=1)
    with pytest.raises(InputError, match="not a brainloom model"):
        load_model(path, "net")


def test_a_damaged_checkpoint_is_never_misread(tmp_path):
    store = Checkpoint(tmp_path)
    rng = np.random.default_rng(0)
    assert store.load() is None
    store.save(WEIGHTS)
    whole = store.path.read_bytes()
    for place in rng.integers(len(whole), size=400):
        flipped = whole[:place] + bytes([whole[place] ^ 1 << rng.integers(8)]) + whole[place + 1 :]
        for content in (flipped, whole[:place]):
            store.path.write_bytes(content)
            state = store.load()
            assert state is None or all(np.array_equal(state[k], v) for k, v in WEIGHTS.items())


def test_a_failed_save_keeps_the_last_state(tmp_path):
    store = Checkpoint(tmp_path)
    store.save(WEIGHTS)
    with pytest.raises(ValueError):
        store.save({"a": np.array([{}])})
    assert store.load()["step"] == 3 and list(tmp_path.iterdir()) == [store.path]
