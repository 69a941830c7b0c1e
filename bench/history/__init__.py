"""Many stored runs: finding, listing and comparing them."""
