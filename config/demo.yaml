# The built-in cohort. With no `input`, the run simulates these datasets and then analyses them.
output: results/demo

simulation:
  bold:
    subjects: 12
    images: true

fmri:
  fd_threshold: 0.5

connectivity:
  threshold:
    positive: true
    top_percent: 12
    unidirectional: true
