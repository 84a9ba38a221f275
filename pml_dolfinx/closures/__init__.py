"""What stands for the outside: the design of the layer, and the DtN map."""
