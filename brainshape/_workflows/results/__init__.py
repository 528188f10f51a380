"""Folders of results: a scan's files and record, a cohort's table, and the user's decisions about it."""
