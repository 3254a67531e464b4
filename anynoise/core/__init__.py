"""What every layer shares: frozen objects, argument checks, seeds and the saved format."""
