analyses: [shape, heritability, features, statistics]

simulation:
  courses: {subjects: 24}
  families:
    mz_pairs: 12
    dz_pairs: 4

shape:
  steps: 2
  modes: 2

heritability:
  modes: 1
  bootstrap: 100
  measures: [displacement, thickness]
  measure_components: 2

features:
  measures: [thickness]

statistics:
  measures: [correlation, displacement, thickness, tracts]
  task: [family]
  permutations: 999
  cluster_threshold: 3.1
  tfce: true
