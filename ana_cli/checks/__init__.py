"""How far to trust a finished fit, from simulations alone. Nothing here knows how it is shown."""
