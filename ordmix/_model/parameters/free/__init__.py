"""The paper's covariance structure: what the clusters share is unrestricted."""
