"""Change between the visits of one person, measured so that no visit is favoured."""
