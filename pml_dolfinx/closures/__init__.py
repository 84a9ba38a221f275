"""Truncating the unbounded domain: the design of the layer, DtN maps and ports."""
