"""UJIVE: judges and cells are factors with thousands of levels, and stay sparse throughout."""
