"""What every part needs: arrays, errors, files, the machine's limits and the code's identity."""
