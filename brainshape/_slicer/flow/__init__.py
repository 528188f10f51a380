"""The parts of the module GeodesicFlow."""
