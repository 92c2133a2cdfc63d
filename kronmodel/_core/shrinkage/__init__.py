"""Covariance estimates that lie between the sample's and a structured one."""
