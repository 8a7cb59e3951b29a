"""ISA-L's inflater and checksum, which are several times as fast as zlib's."""

from typing import cast

from isal import igzip_lib, isal_zlib

InflateError = cast(type[Exception], isal_zlib.error)  # its stubs call it an instance
adler32, crc32 = isal_zlib.adler32, isal_zlib.crc32


def inflater() -> igzip_lib.IgzipDecompressor:
    """Unlike `decompressobj`, it fills all that it is asked for without taking the GIL again."""
    return igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_ZLIB)
