"""From a tool's parameters and its files to the events that it is about."""
