analyses: [dmri_reference, fodf, microstructure, bundles, tissue, tractography]

simulation:
  dwi:
    subjects: 2
    size: 20

dmri:
  directions: 30

dmri_training:
  test_participants: [dwi02]

# Short training, so that the demo is quick. The defaults train far longer.
fodf: {epochs: 12, samples: 3000, small: true}
microstructure: {source: self, epochs: 6, samples: 4000, learning_rate: 0.01}
bundles: {source: simulation, epochs: 8, samples: 8000}
tissue: {epochs: 8, samples: 8000, learning_rate: 0.01}
