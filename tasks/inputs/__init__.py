"""The inputs' marginals, their correlation, and the joint distribution that these make."""
