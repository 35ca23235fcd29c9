"""What an analysis judged and what it did not, so that it claims health for nothing else."""
