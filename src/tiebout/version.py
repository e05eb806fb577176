"""The release's number, apart from the package's top, which imports everything."""

__version__ = "0.1.0"
