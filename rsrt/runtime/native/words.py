"""Eight bytes at once, at any place in an array of bytes. In a loop, each is one instruction."""

import numpy as np

from rsrt.arrays import Array


def load_word(data: Array, at: int) -> np.uint64:
    return data[at : at + 8].view("<u8")[0]


def store_word(data: Array, at: int, word: int | np.uint64) -> None:
    data[at : at + 8].view("<u8")[0] = word
