"""What the commands and the Python API share of a terminal: progress, tables and Ctrl-C."""
