"""The types that every layer shares. World coordinates are LPS millimetres."""
