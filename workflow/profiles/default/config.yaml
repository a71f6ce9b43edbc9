# An output's path holds the key of its settings. The other triggers apply to all rules alike, so an
# edit to the rule `train` would delete every model. A changed rule of your own gets a warning.
rerun-triggers: [mtime]
# Outputs appear by renaming, so one that exists is whole. `rerun-incomplete` would redo it and,
# since its users take it as ancient(), then stop with success before they have run.
ignore-incomplete: true
# The workflow has a lock of its own, which ends with a killed run.
nolock: true
# A rule's `run` only starts a process. Without this, each would start a second Snakemake first.
force-use-threads: true
# One failure need not cost the other jobs their night.
keep-going: true
scheduler: greedy
resources:
  downloads: 4
