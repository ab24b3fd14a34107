analyses: [shape, heritability]

simulation:
  families:
    mz_pairs: 12
    dz_pairs: 4

shape:
  steps: 2
  modes: 2

heritability:
  modes: 1
  bootstrap: 100
