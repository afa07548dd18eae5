"""What the methods for a known stimulus share: hrf, volterra, forward and glm."""
