"""What designs and estimators build on: samples, passes over them, and moments that merge."""
