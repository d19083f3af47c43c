"""The version, where the build and the report both read it."""

__version__ = "0.3.0"
