"""What several jobs share: their inputs, threads and executors, and a collection's prepared scans, pairs and index."""
