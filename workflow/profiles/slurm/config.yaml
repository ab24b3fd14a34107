# SLURM, through the official executor plugin. The account, the partitions and the GPU model are
# not set here but in the `cluster` section of the config.
executor: slurm
jobs: 200
# The most threads of one job, and the cores of the few light rules that run on the login node.
cores: 64
local-cores: 2
keep-going: true
rerun-incomplete: true
# Memory and time double with each attempt.
retries: 2
latency-wait: 60
scheduler: greedy
# squeue answers on clusters without accounting too.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
slurm-pass-command-as-script: true
