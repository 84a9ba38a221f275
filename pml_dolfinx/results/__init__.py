"""What a solution gives: probes, far field, power, files and plots."""
