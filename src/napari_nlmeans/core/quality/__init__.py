"""Judging a result: the check of what was removed, metrics and photometry."""
