"""The parameter (.par) interface of the Fermitools."""
