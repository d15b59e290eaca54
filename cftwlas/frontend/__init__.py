"""From messages to ranges and clocks: screening, cycles, ticks and the links' clocks."""
