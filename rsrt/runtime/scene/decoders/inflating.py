"""ISA-L's inflater and checksum, which are several times as fast as zlib's."""

from typing import cast

from isal import isal_zlib

InflateError = cast(type[Exception], isal_zlib.error)  # its stubs call it an instance
inflater, crc32 = isal_zlib.decompressobj, isal_zlib.crc32
