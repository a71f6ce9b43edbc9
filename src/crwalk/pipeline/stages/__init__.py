"""The code of the workflow's jobs, with one module for each stage.

A stage's code is whatever its module imports, so these import the planner only for its types. Heavy
imports wait until a job runs, so that planning is quick.
"""
