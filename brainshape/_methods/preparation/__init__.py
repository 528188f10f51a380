"""A scan's foreground, and the work grid on which every method sees it."""
