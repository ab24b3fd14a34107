# One machine. `brainloom run` adds the number of cores.
keep-going: true
rerun-incomplete: true
scheduler: greedy
