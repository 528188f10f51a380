"""One function for each job."""
