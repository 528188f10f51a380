"""BrainShape."""
