# Snakemake adds this profile to every run. It sets no executor, as it would overrule --profile.
#
# The ledger decides what is out of date, and tells Snakemake through the time of one input.
rerun-triggers: mtime
drop-metadata: true
# A failed job has replaced nothing, so the outputs that lie there are whole, earlier ones.
keep-incomplete: true
rerun-incomplete: true
# One bad subject must not stop the others.
keep-going: true
# brainloom locks the output folder itself, and can tell when a lock's owner has died.
nolock: true
scheduler: greedy
