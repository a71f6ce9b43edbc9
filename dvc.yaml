# Snakemake decides what to run, and DVC versions what comes out. DVC deletes from an output whatever
# it has not recorded, so it gets only store/, which holds links to the data and the models.
stages:
  # Settings, data and code may change where DVC cannot see. The other stages depend on these lists.
  keys:
    foreach: ["${preset}"]
    do:
      cmd: snakemake keys --cores 1 --quiet rules progress --config preset=${item}
      always_changed: true
      deps: [params.yaml, src, workflow]
      outs:
        - results/${item}/keys: {persist: true, cache: false}
        - results/sources/${item}.json: {persist: true, cache: false}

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
        - store/${item}/data: {persist: true}

  models:
    foreach: ["${preset}"]
    do:
      cmd: snakemake models --cores all --config preset=${item}
      deps: ["results/${item}/keys/models.txt", "store/${item}/data"]
      outs:
        - store/${item}/models: {persist: true}

  report:
    foreach: ["${preset}"]
    do:
      cmd: snakemake all --cores all --config preset=${item}
      deps: ["results/${item}/keys/report.txt", "store/${item}/models", workflow]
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
