# SLURM. The account, the partitions, the GPU model and the number of jobs are not set here but in
# the `cluster` section of the config. The executor takes the options of Snakemake's SLURM plugin,
# with brainloom- before their names.
executor: brainloom-slurm
logger: brainloom
# The executor holds jobs back itself, which costs less.
jobs: unlimited
scheduler-subsample: 250
# The most threads of one job, and the cores of the few light rules that run on the login node.
cores: 64
local-cores: 2
# Memory and time double with each attempt.
retries: 2
latency-wait: 60
# The pause between two looks at the queue.
brainloom-slurm-init-seconds-before-status-checks: 10
brainloom-slurm-status-command: squeue
brainloom-slurm-pass-command-as-script: true
