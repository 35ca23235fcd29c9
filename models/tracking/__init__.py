"""What the quality stage and the comparisons share: scans along time, a group's median, and lanes."""
