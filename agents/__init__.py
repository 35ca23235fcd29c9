"""The Faust app: an agent for the window stage, for quality, for each method and for incidents."""
