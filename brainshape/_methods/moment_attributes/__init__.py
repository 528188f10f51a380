"""HAMMER's moment attributes, at the best scale for each place (Wu, Qi and Shen). Equation 1 is in `scales`."""
