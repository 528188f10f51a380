"""Questions about a population."""
