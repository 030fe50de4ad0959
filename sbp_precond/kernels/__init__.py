"""C hot loops and their thin bindings. Private."""
