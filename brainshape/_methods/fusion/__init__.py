"""What becomes of counted votes: shares, their correction, and volumes. The fusions are in `fusion/weights.py`."""
