"""The Python side of the Snakemake workflow: names and cache keys, checks, and the jobs' code.

What depends on what is stated in `workflow/rules/` alone. Planning imports no torch.
"""

from crwalk.runtime.template import template

RULES = template() / "workflow/rules/crwalk.smk"  # which a workspace's Snakefile includes
