"""How a job runs: its threads and progress, its workers on a cluster, and what a fault in one scan does."""
