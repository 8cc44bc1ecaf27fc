"""Reliability-based and robust design: a search on moments, checked by sampling."""
