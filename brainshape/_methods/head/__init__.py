"""The brain and the skull in a whole head: a survey of its intensities, the brain's outline, and the cranium."""
