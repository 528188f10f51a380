"""Which scans a folder or a table stands for, and what else each scan holds."""
