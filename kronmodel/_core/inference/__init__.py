"""The covariance of the estimates: each row's influence, and the sums of its products."""
