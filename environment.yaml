# For clusters that have conda but no suitable Python. In a clone of crwalk, run:
#   conda env create --file environment.yaml && conda activate crwalk
name: crwalk
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - git
  - pip
  - pip:
      - --requirement requirements.lock
      - --editable .
