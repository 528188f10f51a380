"""What is derived from a collection's scans and kept with it: prepared scans, brain masks, the index and pairs."""
