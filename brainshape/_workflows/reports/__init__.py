"""Self-contained HTML reports. The same input gives the same bytes."""
