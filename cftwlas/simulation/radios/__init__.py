"""The radio's end of the cable: a run in the bytes of each format, on a pseudo-terminal."""
