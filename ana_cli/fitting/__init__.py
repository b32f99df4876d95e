"""The ways to play the game, the losses, and the loop that runs them."""
