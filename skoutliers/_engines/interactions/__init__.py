"""The screen for interactions with a target."""
