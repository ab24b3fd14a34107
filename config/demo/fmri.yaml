analyses: [connectivity, directed, seeds]

simulation:
  bold:
    subjects: 12
    images: true
    loops: 1

seeds:
  task: [rest]
  labels: {first: [R01]}

connectivity:
  threshold:
    positive: true
    top_percent: 12
    unidirectional: true
