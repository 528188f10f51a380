"""Keeping a collection: adding, removing, checking, exporting and downloading scans."""
