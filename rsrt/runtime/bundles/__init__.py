"""A model as a file: its manifest, its spec, and the catalog of those that ship."""
