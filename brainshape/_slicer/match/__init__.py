"""The parts of the module AttributeMatch."""
