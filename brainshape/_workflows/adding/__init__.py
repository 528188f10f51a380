"""Adding scans to a collection: from files, from a download, or from a corrected cohort."""
