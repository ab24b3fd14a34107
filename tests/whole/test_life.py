"""A study's life, drawn at random. After each step, a run must leave what a fresh run makes."""

import shutil
import time

import numpy as np
import pytest

from tests.support import brainloom, smooth_series, write_sheet
from tests.whole.results import differing, result_files
from tests.whole.test_faults import records, started, wait_for

MEAN = "group/func/group_stat-pcorr_relmat.tsv"
STEPS = ("edit", "setting", "add", "drop", "exclude", "move", "copy", "hide", "kill")


class Study:
    def __init__(self, folder, seed):
        self.folder = folder
        self.rng = np.random.default_rng(seed)
        self.count = 0
        self.input = folder / "in"
        self.output = folder / "out"
        self.people = []
        self.excluded = []
        self.high_pass = 0.01
        self.input.mkdir()
        self.add()
        self.add()
        brainloom(*self.arguments(self.output))
        self.fresh = shutil.copytree(self.output, folder / "fresh")

    def arguments(self, output):
        settings = (f"fmri.high_pass={self.high_pass}", f"exclude=[{','.join(self.excluded)}]")
        options = ("--analysis", "connectivity", "--cores", "1", "--set", *settings)
        return ("run", self.input, output, *options, "--", MEAN)

    def name(self):
        self.count += 1
        return f"n{self.count}"

    def used(self):
        return [name for name in self.people if name not in self.excluded]

    def list_people(self):
        row = {"kind": "timeseries", "tr": 2}
        rows = [row | {"participant_id": name, "path": f"{name}.npy"} for name in self.people]
        write_sheet(self.input / "samples.tsv", rows)

    def edit(self):
        """Other numbers in a file of the same size and time."""
        path = self.input / f"{self.rng.choice(self.used())}.npy"
        other = self.folder / "new.npy"
        np.save(other, smooth_series(self.rng))
        shutil.copystat(path, other)
        shutil.copy2(other, path)

    def setting(self):
        self.high_pass = round(self.rng.uniform(0.005, 0.03), 5)

    def add(self):
        self.people.append(self.name())
        np.save(self.input / f"{self.people[-1]}.npy", smooth_series(self.rng))
        self.list_people()

    def drop(self):
        if len(self.used()) > 1:
            self.people.remove(self.rng.choice(self.used()))
            self.list_people()

    def exclude(self):
        self.excluded = [] if self.excluded else self.used()[1:2]

    def move(self, how=shutil.move):
        which = self.rng.choice(["input", "output"])
        setattr(self, which, how(getattr(self, which), self.folder / self.name()))

    def copy(self):
        hidden = shutil.ignore_patterns(".snakemake")
        self.move(lambda *ends: shutil.copytree(*ends, ignore=hidden, copy_function=shutil.copy))

    def hide(self):
        path = self.input / f"{self.rng.choice(self.used())}.npy"
        path.rename(self.folder / "hidden")
        brainloom(*self.arguments(self.output))
        self.compare()
        (self.folder / "hidden").rename(path)

    def kill(self):
        self.setting()
        since = time.time()
        with started(*self.arguments(self.output)) as process:
            wait_for(process, lambda: records(self.output, since))
            time.sleep(self.rng.uniform(0, 2))

    def compare(self):
        names = result_files(self.fresh)
        assert len(names) > 5 and not differing(self.output, self.fresh, names)

    def users_files(self):
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in self.input.iterdir()}

    def take(self, step):
        getattr(self, step)()
        theirs = self.users_files()
        earlier = result_files(self.output)
        since = time.time()
        brainloom(*self.arguments(self.output))
        if step in ("move", "copy", "hide"):
            assert not records(self.output, since), step
        else:
            shutil.rmtree(self.fresh)
            brainloom(*self.arguments(self.fresh))
        self.compare()
        assert self.users_files() == theirs and set(earlier) <= set(result_files(self.output))
        assert not (self.output / "set-aside").exists()


def live(folder, seed, steps):
    study = Study(folder, seed)
    for step in steps:
        print(step)
        study.take(step)


@pytest.mark.parametrize("third", range(3))
def test_each_step_once(tmp_path, third):
    live(tmp_path, third, np.random.default_rng(0).permutation(STEPS)[third::3])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 20))
def test_two_hundred_steps(tmp_path, seed):
    live(tmp_path, seed, np.random.default_rng(seed).choice(STEPS, 20))
