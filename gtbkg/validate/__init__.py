"""Measuring a model against events: section 6 and the appendix of Vasileiou (2013)."""
