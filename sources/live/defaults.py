"""Defaults that the commands' flags show. It imports nothing, so that every command starts quickly."""

SPOOL_MB = 512
