"""A folder in which `snakemake` and `dvc` run: making, upgrading and pruning it."""
