"""The parts of the module BrainShapeSearch."""
