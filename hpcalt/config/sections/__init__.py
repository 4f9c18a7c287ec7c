"""The tables of a config, each with its defaults and its checks."""
