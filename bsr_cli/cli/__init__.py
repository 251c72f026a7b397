"""The commands. Each parses, calls and prints, and imports what is slow only when it runs."""
