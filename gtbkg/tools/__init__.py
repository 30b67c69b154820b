"""The executables: each reads its parameters, calls the library and writes."""
