"""The sample's moments, and the normal law with a Kronecker covariance."""
