"""`okgd tune`: `trials` replays a recording at several sensitivities, and `advice` chooses one for a wanted rate."""
