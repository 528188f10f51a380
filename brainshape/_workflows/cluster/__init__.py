"""Tasks on dask.distributed. Imported only when a job is given a scheduler."""
