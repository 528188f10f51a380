"""The parts of the module GISWarp."""
