"""What Snakemake needs: the tasks, their workers, and knowing what is stale."""
