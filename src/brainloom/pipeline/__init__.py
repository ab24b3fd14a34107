"""The glue between Snakemake and the package: plans, jobs, status and launching."""
