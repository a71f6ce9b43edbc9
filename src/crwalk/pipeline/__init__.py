"""The Python side of the Snakemake workflow: names and cache keys, checks, and the jobs' code.

What depends on what is stated in `workflow/rules/` alone. Planning imports no torch.
"""

from crwalk.runtime import template

RULES = template.template() / template.RULES  # which a workspace's Snakefile includes
