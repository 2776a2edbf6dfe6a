"""The version that every result records in its provenance."""

__version__ = "0.1.0"
