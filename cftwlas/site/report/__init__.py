"""One HTML page on a log.

`summary` takes the fixes one by one into the bounded stores of `series`, `findings` says what is
wrong, and `page` lays out the `sections`, with their `charts` and `site_map`. All text passes
through `markup`.
"""
