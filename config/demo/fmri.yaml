analyses: [connectivity]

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
