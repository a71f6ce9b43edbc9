# How the Snakemake workflow catalog shows this workflow.
usage:
  mandatory-flags:
    desc: Install crwalk first, with `make setup` or from environment.yaml. Then choose a preset.
    flags: --config preset=demo
  # All rules run in the one environment that crwalk is installed in, which conda can make.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
