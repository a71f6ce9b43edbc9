# The stored report's settings. The authors' weights could not be had, so builtin takes their place.
preset: pretrained
stand_in: builtin
download: false
sweep: null
report:
  examples: false
  notes:
    "a7dcd7d019": re-encoded frames
    "f311b0fe23": frames from the AVI files
