"""The methods: objects in, objects out, and no files."""
