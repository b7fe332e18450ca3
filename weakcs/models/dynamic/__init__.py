"""Difference and system GMM, as linear IV on stacked rows that are clustered by panel."""
