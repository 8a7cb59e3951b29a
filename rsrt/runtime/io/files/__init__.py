"""Files on a disk, in an archive or at a URL, and opening them as images."""
