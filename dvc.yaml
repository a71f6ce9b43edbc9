# Snakemake decides what to run. DVC versions what comes out, and must not delete it beforehand.
vars: [results/sources/watched.yaml]

stages:
  # Only for presets with paths under `local`: notices when the files there change.
  sources:
    foreach: ${local}
    do:
      cmd: snakemake sources --cores 1 --config preset=${key}
      always_changed: true
      outs:
        - results/sources/${key}.json: {persist: true, cache: false}

  # Only for presets that name code or weights of your own: notices when those change.
  baselines:
    foreach: ${watched}
    do:
      cmd: snakemake sources --cores 1 --config preset=${item}
      always_changed: true
      outs:
        - results/sources/${item}.baselines: {persist: true, cache: false}

  # DVC copies a linked stage whenever it runs, so the large ones depend on these lists alone.
  keys:
    foreach: ["${preset}"]
    do:
      cmd: snakemake keys --cores 1 --quiet rules progress --config preset=${item}
      deps: [params.yaml, src, workflow, results/sources]
      outs:
        - results/${item}/keys: {persist: true, cache: false}

  check:
    foreach: ["${preset}"]
    do:
      cmd: snakemake check --cores 1 --quiet rules progress --config preset=${item}
      deps: ["results/${item}/keys/models.txt"]

  data:
    foreach: ["${preset}"]
    do:
      cmd: snakemake data --cores all --config preset=${item}
      deps: ["results/${item}/keys/data.txt"]
      outs:
        - data/${item}: {persist: true}

  models:
    foreach: ["${preset}"]
    do:
      cmd: snakemake models --cores all --config preset=${item}
      deps: ["results/${item}/keys/models.txt", "data/${item}"]
      outs:
        - results/${item}/models: {persist: true}

  report:
    foreach: ["${preset}"]
    do:
      cmd: snakemake all --cores all --config preset=${item}
      deps: [params.yaml, src, workflow, results/sources, "results/${item}/models"]
      outs:
        - results/${item}/scores: {persist: true, cache: false}
        - results/${item}/report: {persist: true, cache: false}

# DVC would show all of params.yaml, with every preset. So .dvcignore hides that file from its
# tables, which show the settings that were in effect.
params:
  - results/${preset}/keys/settings.yaml

metrics:
  - results/${preset}/report/summary.json

plots:
  - results/${preset}/report/training.csv:
      x: step
      y: [loss, accuracy]
      title: The main run's walk
