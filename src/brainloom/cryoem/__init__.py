"""Cryo-EM: the mean and covariance of particles whose statistics have polyhedral symmetry."""
