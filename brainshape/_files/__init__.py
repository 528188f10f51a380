"""Reading and writing images, landmarks, tables and transforms."""
