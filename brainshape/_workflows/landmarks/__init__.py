"""Finding one scan's landmarks on another."""
