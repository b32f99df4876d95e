"""The configs, importable so that they ship in the wheel."""
