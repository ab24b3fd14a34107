"""Cryo-EM: the mean and covariance of particles whose statistics have a point group's symmetry."""
