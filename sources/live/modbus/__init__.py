"""Inverters, combiners and weather stations over Modbus TCP. Nothing here writes a register."""
