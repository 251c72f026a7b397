"""Turn the bytes of a YAML file into validated settings, with errors that name the line."""
