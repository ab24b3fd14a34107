analyses: [wavelet]

simulation:
  visits:
    subjects: 1
