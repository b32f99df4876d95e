"""How the user's code is run: calls, the first trial, and the response to each unknown."""
