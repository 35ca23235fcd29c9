"""Collects readings from devices and brokers: the [[sources]] of the plant file."""
