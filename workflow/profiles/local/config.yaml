# One machine. `brainloom run` adds its cores and its memory.
keep-going: true
rerun-incomplete: true
scheduler: greedy
# Every job would take the first GPU, so only one at a time may ask for it.
resources:
  gpu: 1
