"""From ranges to a position that can be trusted: of one cycle, tracked, and smoothed."""
