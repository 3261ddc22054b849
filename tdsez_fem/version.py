"""The release, which the metadata and every stored file take from here."""

__version__ = "0.1.0"
