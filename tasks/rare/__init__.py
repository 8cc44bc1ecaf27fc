"""The chance of a rare event, sought in standard normal space. Nothing here runs a model."""
