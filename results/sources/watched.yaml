# crwalk writes this for dvc.yaml.
watched: []
