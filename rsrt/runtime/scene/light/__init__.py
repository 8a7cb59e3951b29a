"""The local light: a gain and an offset that vary smoothly, and bring any ground to 8 bits.

Blocks of a picture are measured, each block's range comes from the measures near it, and the ranges
are smoothed into tones. Every step commutes with a gain and an offset of the values, so neither
changes the outcome.
"""
