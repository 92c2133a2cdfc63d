"""A labelled fit and its uncertainty: the numerics joined to the names of the user's data."""
