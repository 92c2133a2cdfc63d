"""The likelihood of the cells that were seen, with its gradient and curvature."""
