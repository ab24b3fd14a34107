analyses: [cryoem]

simulation:
  particles:
    images: 400
    variability: [0.15, 0.25]
    shell: 0.65
    poses: false

cryoem:
  radial_terms: 14
  covariance_degree: 8
  starts: 6
