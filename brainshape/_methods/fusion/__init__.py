"""What becomes of counted votes: labels' shares, their correction, and volumes. The fusions are in `flow/weights.py`."""
