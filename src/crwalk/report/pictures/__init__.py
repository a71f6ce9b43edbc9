"""Pictures that explain an encoder: where it differs from another, and where its walk goes."""
