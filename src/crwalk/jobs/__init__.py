"""What the rules call. Workspaces keep their rules, so all that these use stays stable."""
