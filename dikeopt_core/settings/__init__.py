"""The settings of a study, and reading them from TOML or OptimaliseRing's XML."""
