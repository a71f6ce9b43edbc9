# Read only under `--software-deployment-method conda`, which works in a checkout of crwalk alone.
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint ../../requirements.lock
      - --editable ../..
