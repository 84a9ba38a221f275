"""Functions of a discrete field: probes, power, the far field and cross sections."""
