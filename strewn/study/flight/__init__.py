"""The files that a study of falling debris names: winds and areas."""
