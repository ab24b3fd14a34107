# Every option with its default. To change one, remove the single '#' before it.

## A BIDS, BIDS-derivatives or HCP folder, or a sample sheet.
# input: null

## The folder for results, relative to where the command is started.
# output: results

## A table of groups, covariates and families. Default: participants.tsv in the input folder, or
## beside the sample sheet.
# participants: null

## The analyses to run. With none named, the quick ones that the data allows.
# analyses: []

## Use only these participants. The others are listed as excluded.
# participant_label: []

## Participants or single runs to leave out, such as sub-01 or sub-02_ses-1_run-2.
# exclude: []

## The seed of everything random.
# seed: 0

## Where the rules that can use a GPU run. auto takes a GPU if there is one.
# device: auto

## The version of the config format.
# format_version: 1

## Where jobs go with --profile slurm.
cluster:
  ## The account to charge. Default: SLURM's choice.
  # account: null
  ## The partition of most jobs. Default: the cluster's.
  # partition: null
  ## The partition of GPU jobs. With device auto, jobs ask for a GPU only if this or gpu_model is
  ## set.
  # gpu_partition: null
  ## The GPU model to ask for, such as a100.
  # gpu_model: null

## fMRI input and preprocessing. `auto` cleans BOLD images and leaves time series alone.
fmri:
  ## The tasks to use. Default: each task, separately.
  # task: []
  ## The space to use from a folder tree. Default: the standard one that fits the atlas.
  # space: null
  ## Further entities to choose by, such as {seg: Gordon} or {acq: fullbrain}.
  # select: {}
  ## The repetition time of runs whose sheet row and sidecar give none. [s]
  # tr: null
  ## The layout of time series without region names. Default: time_by_regions, unless the files
  ## speak against it.
  # orientation: null
  ## The variable to read where a .mat file has several.
  # mat_variable: null
  ## The atlas for BOLD images: a label volume on any grid, a dlabel file, or [left, right] as
  ## GIFTI labels, annot or one label per line.
  # atlas: []
  ## Region names: a table of index and name, or one name per line.
  # atlas_labels: null
  ## A region with a smaller share of scanned, varying voxels becomes n/a.
  # min_coverage: 0.5
  ## Frames to drop from each run's start. auto: those that fMRIPrep marks. [frames]
  # dummy_scans: auto
  ## Sets (6P, 12P, 24P, 9P, 36P, wm_csf, gsr, acompcor, tcompcor, cosine, aroma, all), column
  ## names and patterns to regress out, or none. auto: 12P and the tissue signals at hand, or every
  ## column of a file without motion names.
  # confounds: ["auto"]
  ## The program that wrote motion files without a header, which fixes their order and units.
  ## Default: known from the names *.par, rp_*.txt and Movement_Regressors.txt.
  # motion_format: null
  ## Remove a linear trend.
  # detrend: auto
  ## Remove slower changes; null for none. auto: 0.008 for images. [Hz]
  # high_pass: auto
  ## Remove faster changes. [Hz]
  # low_pass: null
  ## Censor frames with a larger framewise displacement. [mm]
  # fd_threshold: null
  ## With fd_threshold, also censor shorter stretches of good frames. [frames]
  # min_segment: 1
  ## A shorter run is an error; one that censoring leaves shorter is excluded. [frames]
  # min_frames: 20
  ## Exclude runs with a larger mean framewise displacement. [mm]
  # max_mean_fd: null

## Prediction correlation, correlation, partial correlation and skew-directed connectivity.
connectivity:
  ## The longest filter of prediction correlation. [s]
  # max_duration: 15.0
  ## Constrain the filter's taps to be non-negative.
  # nonnegative: true
  ## What chooses each filter's duration.
  # criterion: aic

  ## Thresholded copies.
  threshold:
    ## Set negative entries to 0.
    # positive: false
    ## Keep only the largest entries. [%]
    # top_percent: null
    ## Set the weaker direction of each pair to 0.
    # unidirectional: false
  ## A known network (row = source) that the report scores the estimates against.
  # truth: null

## Simulated data. Without an `input`, a run simulates what is named here and analyses it.
simulation:
  ## Where the dataset is written, inside the output folder.
  # folder: sourcedata

  ## A cohort of BOLD signals from a known directed network.
  # bold:
    ## A square table of weights, the row being the source. Default: a modular network.
    # network: null
    ## The size of the default network.
    # regions: 20
    ## The modules of the default network.
    # modules: 4
    ## The neural model: linear with pulse input, tanh macro-neurons, or three autoregressive
    ## regions with a common driver (which use no network, vascular model or noise).
    # neural: linear
    ## The vascular model.
    # vascular: balloon
    ## The common driver's two weights.
    # driving: [0.4, 0.1]
    ## The number of subjects.
    # subjects: 8
    ## Runs per subject.
    # runs: 1
    ## Frames per run.
    # frames: 300
    ## The repetition time. [s]
    # tr: 2.0
    ## The SD of measurement noise, relative to the signal's.
    # noise: 0.1
    ## The SD of each log weight between subjects.
    # variability: 0.15
    ## The SD of the regions' haemodynamic delays. [s]
    # delay_sd: 0.25
    ## Write small NIfTI images with an atlas and head motion, instead of time series.
    # images: false
