"""The schema of `params.yaml`, its reader, and the user's code that a `_target_` names.

Defaults are the paper's. Import from the modules, so that a stage's code holds only what it reads.
"""
