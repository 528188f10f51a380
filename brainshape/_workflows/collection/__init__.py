"""Keeping a collection: indexing, checking, listing, exporting and removing its scans."""
