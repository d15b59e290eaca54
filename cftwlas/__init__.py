"""Closed-form two-way TOA localization and synchronization."""

__version__ = "1.0.0"
