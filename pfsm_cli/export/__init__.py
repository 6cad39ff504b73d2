"""Hands models and controllers to other tools. Each format has a module of its own."""
