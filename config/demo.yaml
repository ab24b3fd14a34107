# The demo. With no `input`, a run simulates these datasets and analyses them.
# `make docs` joins this file from those in demo/, each of which also runs by itself.
output: results/demo
analyses:
- connectivity
- atoms
- decoding
simulation:
  bold:
    subjects: 12
    images: true
  eeg:
    subjects: 4
fmri:
  fd_threshold: 0.5
connectivity:
  threshold:
    positive: true
    top_percent: 12
    unidirectional: true
meeg:
  epoch_end: 1.5
atoms:
  n_atoms: 3
  scope: group
decoding:
  max_epochs: 6
