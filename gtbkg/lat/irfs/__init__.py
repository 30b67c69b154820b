"""The instrument response functions (IRFs) in the CALDB."""
