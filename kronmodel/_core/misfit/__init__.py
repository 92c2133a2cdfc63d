"""The statistics that test the Kronecker structure."""
