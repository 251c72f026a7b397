"""Every part needs these: arrays, errors, files, the machine's limits and the code's identity."""
