"""Seeded synthetic data. Nothing here describes a real household or loan."""
