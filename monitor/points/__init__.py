"""Points, where damage accumulates, and the meters that feed them."""
