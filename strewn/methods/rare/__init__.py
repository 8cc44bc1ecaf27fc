"""The probability of an event too rare for plain sampling."""
