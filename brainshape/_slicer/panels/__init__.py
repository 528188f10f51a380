"""The bases of every module's panel and logic, and the inputs that they share."""
