analyses: [shape, heritability]

simulation:
  families:
    mz_pairs: 12
    dz_pairs: 4

shape:
  modes: 2

heritability:
  modes: 1
  bootstrap: 100
