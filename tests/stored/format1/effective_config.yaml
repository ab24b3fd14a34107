input: null
output: results
participants: null
analyses: []
participant_label: []
exclude: []
seed: 0
device: auto
format_version: 1
cluster:
  account: null
  partition: null
  gpu_partition: null
  gpu_model: null
fmri:
  task: []
  space: null
  select: {}
  tr: null
  orientation: null
  mat_variable: null
  atlas: []
  atlas_labels: null
  min_coverage: 0.5
  dummy_scans: auto
  confounds:
  - auto
  motion_format: null
  detrend: auto
  high_pass: auto
  low_pass: null
  fd_threshold: null
  min_segment: 1
  min_frames: 20
  max_mean_fd: null
connectivity:
  max_duration: 15.0
  nonnegative: true
  criterion: aic
  threshold:
    positive: false
    top_percent: null
    unidirectional: false
  truth: null
contrasts:
  column: null
  levels: []
  covariates: []
  family: null
  pair: null
  visits: []
networks:
  task: []
  matrix: pcorr
  density: 10.0
  densities:
  - 2.0
  - 3.0
  - 4.0
  - 5.0
  - 6.0
  - 7.0
  - 8.0
  - 9.0
  - 10.0
  min_size: 4
  known: null
  flow_percent: 4.0
  splits: 50
  permutations: 5000
  surrogates_for: []
  surrogates: 999
topology:
  task: []
  matrix: correlation
  distances:
  - wasserstein
  - ks
  edgewise:
  - correlation
  permutations: 5000
twins:
  task: []
  matrix: cosine
  max_frequency: 0.069
  covariates: []
  incomplete_pairs: error
  distances:
  - wasserstein
  - ks
  permutations: 5000
wavelet:
  task: []
  first:
    mask: []
    labels: []
  second:
    mask: []
    labels: []
  band:
  - 0.01
  - 0.1
  alpha: 0.05
  visits: []
  max_pairs: 100000
  save_matrices: false
dmri:
  b0_threshold: 80.0
  vector_lengths: auto
  vector_axes: x,y,z
  shells: []
  denoise: false
  gibbs: false
  motion: false
  directions: null
  volumes: null
  truth: null
dmri_reference:
  models: []
  responses:
    wm: null
    gm: null
    csf: null
  maps:
    fod: null
    gm: null
    csf: null
    ndi: null
    odi: null
    fwf: null
    intra: null
    diffusivity: null
dmri_training:
  participants: []
  test_participants: []
  snr: auto
  inversion: laplace_beltrami
fodf:
  source: auto
  epochs: 30
  samples: 20000
  learning_rate: 0.004
  patience: 10
  model: null
  patch: true
  small: false
microstructure:
  source: auto
  epochs: 30
  samples: 40000
  learning_rate: 0.004
  patience: 10
  estimate:
  - noddi
  - smt
  model:
    noddi: null
    smt: null
  network: zonal
  patch: false
  denoising: 2
bundles:
  source: simulation
  epochs: 30
  samples: 40000
  learning_rate: 0.004
  patience: 10
  model: null
  network: zonal
  patch: false
  denoising: 2
tissue:
  source: scans
  epochs: 30
  samples: 16000
  learning_rate: 0.004
  patience: 10
  model: null
  network: so3
  denoising: 0
  labels: null
shape:
  select: {}
  template: []
  widths:
  - 8.0
  - 4.0
  - 2.0
  - 1.0
  - 0.5
  - 0.1
  penalty: 0.001
  steps: 4
  tolerance: null
  max_iterations: 100
  confounds: []
  components: null
  modes: 3
heritability:
  blocks: auto
  task: null
  traits: []
  trait_table: null
  confounds: []
  pedigree: null
  relatedness: null
  shared_environment: false
  household: null
  shape_components: null
  connectivity_components: null
  shrinkage: singular
  modes: 2
  ridge: 0.1
  bootstrap: 200
  max_iterations: 1000
  truth: null
meeg:
  task: []
  select: {}
  events: {}
  epoch_start: 0.0
  epoch_end: 2.0
  baseline: null
  montage: auto
  montage_file: null
  channel_types: {}
  bad_channels: {}
  find_bad_channels: true
  interpolate: true
  high_pass: 0.5
  low_pass: 40.0
  notch: []
  reference:
  - average
  ica: false
  ica_components: 20
  ica_labels: null
  resample: auto
  reject:
    eeg: null
    eog: null
    mag: null
    grad: null
  truth: null
atoms:
  n_atoms: 8
  length: 0.5
  max_rate: 1.0
  scope: recording
  per_condition: false
  signal: auto
  channel_type: auto
  restarts: 3
  dictionary: null
decoding:
  splits:
  - blind
  max_folds: 10
  baselines:
  - csp
  - eegnet
  - shallow
  - deep
  bandwidth: 6
  n_filters: 50
  filter_length: 0.5
  max_frequency: 30.0
  pool_length: 0.25
  max_epochs: 100
  learning_rate: 0.003
  permutations: 1000
  channel_type: auto
  model: null
cryoem:
  symmetry: null
  radius: null
  model: symmetric_statistics
  covariance: full
  degree: null
  radial_terms: null
  covariance_degree: null
  covariance_radial_terms: null
  poses: auto
  max_shift: null
  initial_map: null
  starts: 18
  iterations: 60
  pixel_size: null
  phase_flipped: false
  invert: false
  normalize: true
  points: {}
  correlation_threshold: 0.4
  atomic_model: null
  reference: null
  truth:
    mean: null
    std: null
simulation:
  folder: sourcedata
  bold: null
  twins: null
  visits: null
  dwi: null
  families: null
  eeg: null
  particles: null
