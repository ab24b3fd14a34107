"""Run in alphacsc's own environment: learn 3 atoms from signals.npy in a folder.

After each step it saves the state there, prints the CPU seconds so far, and waits for a line.
"""

import os
import sys
import time
import warnings
from typing import Any

import alphacsc
import numpy as np

warnings.simplefilter("ignore")
os.chdir(sys.argv[1])
signals = np.load("signals.npy")
start, penalty = sys.argv[2:]
scale = signals.std()
sys.stdout = sys.stderr


def watch(encoder: Any, objective: list[float]) -> None:
    global began
    now = time.process_time()
    # While it learns, alphacsc holds the signals in units of their SD.
    np.savez("state.npz", atoms=encoder.D_hat, activations=encoder.get_z_hat() * scale)
    print(now - began, file=sys.__stdout__, flush=True)
    if not sys.stdin.readline():
        sys.exit()
    began += time.process_time() - now


def model(steps: int) -> Any:
    learner = alphacsc.GreedyCDL if start == "greedy" else alphacsc.BatchCDL
    return learner(
        *(3, 128),
        D_init="chunk" if start == "greedy" else start,
        reg=float(penalty),
        n_iter=steps,
        lmbd_max="scaled",
        eps=1e-7,
        solver_z_kwargs={"tol": 1e-3},
        solver_d="alternate_adaptive",
        random_state=0,
        verbose=0,
    )


model(3).fit(signals[:2, :8])  # compiles
timed = model(400)
began = time.process_time()
timed.callback = watch
timed.raise_on_increase = False
timed.fit(signals)
