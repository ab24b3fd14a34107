analyses: [spectra, atoms, decoding]

simulation:
  eeg:
    subjects: 4

meeg:
  epoch_end: 1.5

spectra:
  bands: {alpha: [8, 13]}

atoms:
  n_atoms: 3
  scope: group

decoding:
  # Quick to finish. The default baselines add two networks that need several times as long.
  baselines: [csp, tangent, shallow]
  learning_rate: 0.02
