# Add your site's slurm_partition and slurm_account under default-resources or set-resources.
executor: slurm
jobs: 64
latency-wait: 60
# A job that hits its time limit is submitted again, and resumes. A job with a permanent error is
# submitted again too, but then fails at once. Raise this for a training of over a month.
retries: 30

default-resources:
  mem_mb: 4000
  runtime: 120 # minutes

set-resources:
  resample:
    runtime: 240
  resample_set:
    runtime: 240
  train:
    mem_mb: max(32000, 4000 * threads)
    runtime: 1440
  evaluate:
    mem_mb: 16000
    runtime: 480
  example:
    mem_mb: 16000
