"""The worker process, its packages, and the jobs that run in it."""
