# One machine. `brainloom run` adds its cores and its memory.
executor: brainloom
logger: brainloom
# Before each start, Snakemake weighs this many of the waiting jobs.
scheduler-subsample: 32
# Every job would take the first GPU, so only one at a time may ask for it.
resources:
  gpu: 1
