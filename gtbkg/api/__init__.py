"""The tools as Python functions: arguments → settings → work → products.

Each takes its tool's parameters as keywords, with the same defaults and checks, and needs no shell,
PFILES or prompt. Numbers are in degrees, MeV and seconds unless they carry a unit. A file may be a
path, a glob, an "@list" or a list of paths. Failures raise `GtbkgError`; warnings are `GtbkgWarning`.
"""
