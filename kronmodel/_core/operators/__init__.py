"""Covariance operators: matrices that are used without being formed. Each kind is one file."""
