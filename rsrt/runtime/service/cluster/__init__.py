"""Spreading scenes, and the tiles of a large one, over a Dask cluster.

Workers load their own detector and read their own windows, so each must see the scenes, and any
bundle file, at the path that the client does. Only boxes travel.
"""
