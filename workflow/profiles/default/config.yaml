# A rule of your own runs again if a kill cut it short.
rerun-incomplete: true
# The workflow has a lock of its own, which ends with a killed run.
nolock: true
# A rule's `run` only starts a process. Without this, each would start a second Snakemake first.
force-use-threads: true
# One failure need not cost the other jobs their night.
keep-going: true
scheduler: greedy
resources:
  downloads: 4
