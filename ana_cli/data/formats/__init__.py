"""From a file's bytes to a `Table`: its format and encoding, then the header and rows of data."""
