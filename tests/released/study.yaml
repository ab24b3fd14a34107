# A small simulated study that every analysis of 1edd94c runs on. It is never edited.
analyses: [connectivity, networks, topology, twins, wavelet, dmri_reference, fodf,
  microstructure, bundles, tissue, shape, heritability, atoms, decoding, cryoem]
simulation:
  particles:
    images: 160
    variability: [0.15, 0.25]
    shell: 0.65
    poses: false
  dwi: {subjects: 2, size: 20}
  bold: {subjects: 2, images: true}
  twins: {mz_pairs: 4, dz_pairs: 4}
  eeg: {subjects: 4}
  families: {mz_pairs: 6, dz_pairs: 3}
  visits: {subjects: 1}
cryoem: {radial_terms: 14, covariance_degree: 8, starts: 6}
dmri: {directions: 30}
dmri_training:
  test_participants: [dwi02]
fodf: {epochs: 3, samples: 3000, small: true}
microstructure: {epochs: 3, samples: 5000}
bundles: {epochs: 3, samples: 8000}
tissue: {epochs: 3, samples: 8000, learning_rate: 0.01}
fmri: {fd_threshold: 0.5}
connectivity:
  threshold: {positive: true, top_percent: 12, unidirectional: true}
networks:
  surrogates_for: [twin01a]
meeg: {epoch_end: 1.5}
atoms: {n_atoms: 3, scope: group}
decoding: {max_epochs: 2}
shape: {steps: 2, modes: 2}
heritability: {modes: 1, bootstrap: 100}
