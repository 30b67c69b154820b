"""method=PAPER: section 4 of Vasileiou (2013), step by step."""
