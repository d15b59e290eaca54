"""The mathematics of one cycle: arrays in, arrays out."""
