"""The posterior of the delays, for any method that has a likelihood."""
