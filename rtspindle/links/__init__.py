"""Private: what both ends of a link share, and the subscriber's end. `outputs.publisher` is the other."""
