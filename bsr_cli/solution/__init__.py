"""What a solve returns: its fields, what follows from them, and their files."""
