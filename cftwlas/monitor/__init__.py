"""Reads fixes, and says what is wrong and why. It steers nothing."""
