analyses: [connectivity]

simulation:
  bold:
    subjects: 12
    images: true

connectivity:
  threshold:
    positive: true
    top_percent: 12
    unidirectional: true
