"""What the first-level methods share: hrf, glm, volterra and forward fit one recording to known inputs."""
