"""Labels as sparse probabilities, and their correction. `flow` gathers the votes."""
